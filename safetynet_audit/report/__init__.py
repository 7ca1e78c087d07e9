"""Views of a record. Begin with `dossier.py` for HTML and PDF, and `formats.py` for CI."""
