"""The readers of ground truth. Begin with `source.py`, then `registry.py`."""
