"""Numbers that are measured from a piece's spectrum: sugar, dry matter, an assay."""
