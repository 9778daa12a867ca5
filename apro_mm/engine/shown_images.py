"""A file backend through which `LoadImageFromFile` sees images as every command does.

It is not a transform of its own, as the frameworks' inferencers look for that one by name.
"""

from __future__ import annotations

import io
from pathlib import Path

from mmengine.fileio import LocalBackend, register_backend
from PIL import Image

from apro_mm.data.images import read_rgb

LOAD_AS_SHOWN = dict(type="LoadImageFromFile", backend_args=dict(backend="as_shown"))


class ShownImageBackend(LocalBackend):
    def get(self, filepath: str | Path) -> bytes:
        """The image in 8 bits and turned as its EXIF tag says, as an uncompressed file."""
        plain = io.BytesIO()
        Image.fromarray(read_rgb(filepath)).save(plain, "BMP")
        return plain.getvalue()


register_backend("as_shown", ShownImageBackend, force=True)
