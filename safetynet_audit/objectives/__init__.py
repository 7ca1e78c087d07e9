"""Trace each objective to the evidence in a record. Begin with `statuses.py`."""
