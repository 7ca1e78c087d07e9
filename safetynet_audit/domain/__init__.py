"""Plain types and their arithmetic, with no file access. Begin with `bundle.py`."""
