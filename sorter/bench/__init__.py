"""Measuring what a machine holds, on simulated lines."""
