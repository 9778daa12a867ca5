"""What `apro-mm train`, `label` and `predict` do: from a user's own boxes to masks."""
