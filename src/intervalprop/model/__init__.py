"""A trained model, as far as it needs torch alone: what it maps, and how it is stored."""
