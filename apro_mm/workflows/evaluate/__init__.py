"""What `apro-mm evaluate` does: scoring a model or its results, and showing where they fail."""
