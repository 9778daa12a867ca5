"""Drawing objects over a picture, at a cost that follows the objects."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from apro_mm.data.fonts import draw_text
from apro_mm.data.patches import MaskPatch
from apro_mm.data.pictures import GAP, TEXT_HEIGHT, colour

PREVIEW_SIDE = 768
MOST_CAPTIONS = 30  # in one picture, where more would hide it
COVER = 90  # of 255, within an outline


def shrunk(rgb: np.ndarray, longest_side: int = PREVIEW_SIDE) -> Image.Image:
    picture = Image.fromarray(rgb)
    picture.thumbnail((longest_side, longest_side))
    return picture


def as_jpeg(picture: Image.Image) -> bytes:
    stored = io.BytesIO()
    picture.save(stored, "JPEG", quality=88)
    return stored.getvalue()


def draw_instances(
    picture: Image.Image,
    patches: Sequence[MaskPatch],
    labels: Sequence[int],
    captions: Sequence[str],
    scale: float = 1.0,
) -> Image.Image:
    """A copy of the picture, which is `scale` times the size that the patches are for."""
    canvas, size = picture.copy(), max(max(picture.size) // 45, 10)
    drawn = [each for each in zip(patches, labels, captions, strict=True) if each[0].pixels.size]
    for patch, label, _ in drawn:
        corner = round(patch.left * scale) - 1, round(patch.top * scale) - 1
        canvas.paste(colour(label), corner, _cover(patch, scale))
    pen = ImageDraw.Draw(canvas)
    for patch, label, caption in drawn if len(drawn) <= MOST_CAPTIONS else ():
        place = patch.left * scale, max(patch.top * scale - size, 0)
        draw_text(pen, place, caption, colour(label), size, stroke_width=1, stroke_fill="black")
    return canvas


def _cover(patch: MaskPatch, scale: float) -> Image.Image:
    """Opaque along the outline, so that touching objects of one class are told apart."""
    height, width = (max(round(side * scale), 1) for side in patch.pixels.shape)
    grey = Image.fromarray(patch.pixels.astype(np.uint8) * 255).resize((width, height))
    inside = np.pad(np.array(grey) > 127, 1)
    core = np.array(Image.fromarray(inside.astype(np.uint8)).filter(ImageFilter.MinFilter(3))) > 0
    return Image.fromarray(np.where(core, COVER, 255 * inside).astype(np.uint8))


def contact_sheet(pictures: Sequence[tuple[str, Image.Image]], columns: int = 4) -> Image.Image:
    """Pictures in rows, each under its title."""
    width = max(picture.width for _, picture in pictures) + GAP
    height = max(picture.height for _, picture in pictures) + TEXT_HEIGHT
    size = width * min(len(pictures), columns), height * math.ceil(len(pictures) / columns)
    sheet = Image.new("RGB", size, "white")
    for index, (title, picture) in enumerate(pictures):
        x, y = index % columns * width, index // columns * height
        sheet.paste(picture, (x, y + TEXT_HEIGHT))
        draw_text(ImageDraw.Draw(sheet), (x + 2, y + 6), title[-(width // 7) :], "black", 14)
    return sheet
