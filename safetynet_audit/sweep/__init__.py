"""The exhaustive sweep, and the analyses that ride on it."""
