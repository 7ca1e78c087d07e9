"""Seeded defects that the installed tool must find. Begin with `run.py`."""
