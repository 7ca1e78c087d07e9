"""Spread the chunks over workers, or reuse them. Begin with `driver.py`."""
