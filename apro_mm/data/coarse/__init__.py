"""A model's coarse class scores, as `refine` reads them."""

from apro_mm._compat.renames import former_names

__getattr__ = former_names(__name__)
