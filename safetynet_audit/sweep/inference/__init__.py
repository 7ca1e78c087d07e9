"""Run a network over a box, and bound its rounding. Begin with `evaluate.py`."""
