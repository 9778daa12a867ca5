"""Checking and building the compiled dependencies. Imports none of them at load time."""
