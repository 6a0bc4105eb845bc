"""Users' files as the service sees them: recordings, references, libraries and models."""
