"""S-004 for `--target`. Begin with `analysis.py`."""
