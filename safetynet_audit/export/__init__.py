"""Write the check module as C99 (docs/export.md). Begin with `write.py`."""
