"""From what a user names to one set of boxes, whichever format it is in."""
