"""The evidence record: write, read, trace objectives, diff, verify."""
