"""Arrays in, results out. Nothing here writes a file or prints."""
