"""One reader for each file format. Begin with `manifest.py`."""
