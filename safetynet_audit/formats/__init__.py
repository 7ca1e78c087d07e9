"""One reader per file format, and the audit profile."""
