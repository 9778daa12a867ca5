"""The two forms in which Label Studio stores a painted mask."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from apro_mm.data.images import MAX_IMAGE_PIXELS


def from_bit_stream(data: Sequence[int], size: tuple[int, int]) -> np.ndarray:
    """A brush's `rle`, drawn at this width and height -> [H, W] of bool.

    It holds RGBA bytes as runs, after their count, their width, and four widths of lengths.
    """
    stream = io.StringIO("".join(f"{byte:08b}" for byte in bytes(data)))

    def take(bits: int) -> int:
        if len(text := stream.read(bits)) < bits:
            raise ValueError("its brush mask is cut short")
        return int(text, 2)

    total, value_bits, length_bits = take(32), take(5) + 1, [take(4) + 1 for _ in range(4)]
    if total != 4 * size[0] * size[1] or total > 4 * MAX_IMAGE_PIXELS:
        raise ValueError(
            f"its brush mask does not have the {size[0]}×{size[1]} pixels of its image"
        )
    alpha, done = np.zeros(total // 4, np.uint8), 0
    while done < total:
        repeats, length = take(1), take(length_bits[take(2)]) + 1
        for run in [length] if repeats else [1] * length:
            alpha[done // 4 : (done + run) // 4] = min(take(value_bits), 255)
            done += run
    return (alpha > alpha.max() // 2).reshape(size[::-1])


def from_data_url(url: str) -> np.ndarray:
    """A bitmask's `imageDataURL` -> [H, W] of bool"""
    try:
        with Image.open(
            io.BytesIO(base64.b64decode(url.partition(",")[2])), formats=["PNG"]
        ) as png:
            values = np.array(png.convert("RGBA" if png.has_transparency_data else "L"))
    except (OSError, Image.DecompressionBombError):
        raise ValueError("its bitmask is not a whole PNG") from None
    return (values[..., 3] if values.ndim == 3 else values) > 0
