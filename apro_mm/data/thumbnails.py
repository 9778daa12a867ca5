"""Small pictures with outlines, for static pages."""

from __future__ import annotations

import base64
import io

import numpy as np
from PIL import Image

SIDE = 200


def svg_path(rings: list[np.ndarray]) -> str:
    return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in ring) + "Z" for ring in rings)


def picture_of(rgb: np.ndarray, shapes: str) -> str:
    """An image [H, W, 3], made small, under SVG `shapes` that are in its pixels."""
    small, stored = Image.fromarray(rgb), io.BytesIO()
    small.thumbnail((SIDE, SIDE))
    small.save(stored, "JPEG", quality=85)
    source = f"data:image/jpeg;base64,{base64.b64encode(stored.getvalue()).decode()}"
    height, width = rgb.shape[:2]
    photo = f'<image href="{source}" width="{width}" height="{height}" preserveAspectRatio="none"/>'
    return f'<svg viewBox="0 0 {width} {height}" role="img">{photo}<g>{shapes}</g></svg>'
