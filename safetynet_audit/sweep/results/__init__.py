"""What the chunks yield, and its sum. Begin with `chunk_result.py`, then `totals.py`."""
