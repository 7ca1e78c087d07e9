"""Talk to the program that flies (docs/target.md). Begin with `exchange.py`."""
