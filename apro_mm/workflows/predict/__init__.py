"""What `apro-mm predict` does: running a trained model on images and videos."""
