"""Training, filling, repairing and packing. Begin with `build.py`.

The auditing side never imports this.
"""
