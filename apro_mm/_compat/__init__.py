"""Released names that have moved, and the wrappers that only they need."""
