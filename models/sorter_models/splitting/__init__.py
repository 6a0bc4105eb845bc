"""Splitting a clump of things that touch into its pieces. `clump.py` has the steps."""
