"""Scans and masks in files of any kind."""
