"""Make one bundle of a manifest and its files. Begin with `bundle.py`."""
