"""Compiling, and vector instructions."""
