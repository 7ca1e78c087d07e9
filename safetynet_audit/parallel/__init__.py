"""Threads, processes and clusters behind one interface. Begin with `executors.py`."""
