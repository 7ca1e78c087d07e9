"""Solvers that recompute the HCAS and VCAS ground truth, so that no supplier need be trusted."""
