"""Ground truth and observed advisories, in all their formats."""
