"""Making models, and scoring them."""
