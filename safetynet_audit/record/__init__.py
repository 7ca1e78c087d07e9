"""The evidence record: its types, storage and signature. Begin with `model.py`."""
