"""Training, filling, repairing and packing. The auditing side never imports this."""
