"""What `apro-mm train` does: one driver, and a recipe for each kind of model."""
