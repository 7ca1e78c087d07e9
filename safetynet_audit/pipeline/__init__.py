"""One `check` or `audit`, from the files to the record. Begin with `examine.py`."""
