"""A function for each command, with its flags as keywords. `apro_mm` itself offers them.

Each checks its paths and options before it imports torch, so that a slip is reported at once.
"""
