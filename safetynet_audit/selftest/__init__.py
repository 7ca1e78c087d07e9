"""Seeded defects that the installed tool must find, in the user's own environment."""
