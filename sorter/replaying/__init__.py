"""Sorting recordings."""
