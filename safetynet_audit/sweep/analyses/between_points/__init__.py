"""S-010 for `--between-points`. Begin with `analysis.py`."""
