"""Fitting models, choosing among them, and scoring them."""
