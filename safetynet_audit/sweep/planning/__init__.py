"""Cut the grid into chunks. Begin with `plan.py`."""
