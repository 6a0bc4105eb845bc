"""Spectra in tables: CSV files, spreadsheets and spectral libraries."""
