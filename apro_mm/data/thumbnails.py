"""Small pictures with outlines, for static pages."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

SIDE = 200


def svg_path(rings: list[np.ndarray]) -> str:
    return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in ring) + "Z" for ring in rings)


def data_url(rgb: np.ndarray, side: int) -> str:
    """An image [H, W, 3], with no side longer than this."""
    small, stored = Image.fromarray(rgb), io.BytesIO()
    small.thumbnail((side, side))
    small.save(stored, "JPEG", quality=80)
    return f"data:image/jpeg;base64,{base64.b64encode(stored.getvalue()).decode()}"


def picture_of(
    rgb: np.ndarray, shapes: str, side: int = SIDE, corner: Sequence[int] = (0, 0)
) -> str:
    """An image [H, W, 3], made small, under SVG `shapes`. `corner` is its first pixel's x and y."""
    (x, y), (height, width) = corner, rgb.shape[:2]
    place = f'x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none"'
    photo = f'<image href="{data_url(rgb, side)}" {place}/>'
    return f'<svg viewBox="{x} {y} {width} {height}" role="img">{photo}<g>{shapes}</g></svg>'
