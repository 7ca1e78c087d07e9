"""What changed between two bundles or records. Begin with `sides.py`."""
