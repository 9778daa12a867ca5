"""What `apro-mm label` does: a mask for every box."""
