"""S-011 for `--prove-cells`. Begin with `analysis.py`, then `search.py`."""
