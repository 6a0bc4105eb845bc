"""Drawings of scans, labels and models."""
