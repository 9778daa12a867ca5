"""The ops against their peers: first that they agree, then how fast each is."""
