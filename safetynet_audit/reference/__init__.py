"""Solvers that recompute the HCAS and VCAS ground truth. Begin with `training_data.py`."""
