"""Read untrusted files, and write files whole. Begin with `folder.py`."""
