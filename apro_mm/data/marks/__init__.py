"""Clicks and strokes: reading them, and matching them to their images."""

from apro_mm._compat.renames import former_names

__getattr__ = former_names(__name__)
