"""The readers of lookup tables: `snet.py` for the standard's, `packed.py` for this project's."""
