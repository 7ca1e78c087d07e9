"""Hold a stored record to its files, dossier and signature. Begin with `verification.py`."""
