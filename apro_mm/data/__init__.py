"""File formats. Needs no MM package."""
