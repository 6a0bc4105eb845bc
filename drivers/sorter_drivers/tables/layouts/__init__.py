"""The ways in which a table may hold its spectra, and choosing among them."""
