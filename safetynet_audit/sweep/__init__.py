"""Compare every grid point with the ground truth.

Begin with `chunk.py` for what happens to a point, and `run.py` for the whole.
"""
