"""Drawing labels over images."""

from __future__ import annotations

import colorsys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from apro_mm.data.files import replacing
from apro_mm.data.fonts import draw_text, lettering

TEXT_HEIGHT = 26
GAP = 4


def colour(index: int) -> tuple[int, int, int]:
    """Bright colours, each far from the ones just before it."""
    red, green, blue = colorsys.hsv_to_rgb((0.12 + index * 0.382) % 1, 0.85, 1.0)
    return round(255 * red), round(255 * green), round(255 * blue)


def tinted(
    image: np.ndarray, layers: Sequence[np.ndarray], dim: float = 0.45, cover: float = 0.75
) -> np.ndarray:
    """RGB [H, W, 3], dimmed, under layers [H, W] from 0 to 1, each in its own colour."""
    canvas = image * dim
    for index, layer in enumerate(layers):
        canvas += cover * layer[..., None] * (np.array(colour(index)) - canvas)
    return canvas.round().astype(np.uint8)


def with_boxes(image: np.ndarray, boxes: Sequence[Sequence[float]]) -> np.ndarray:
    """RGB [H, W, 3] with boxes given as x0, y0, x1, y1."""
    canvas = Image.fromarray(image)
    for index, box in enumerate(boxes):
        ImageDraw.Draw(canvas).rectangle(list(box), outline=colour(index), width=2)
    return np.array(canvas)


def save_sheet(path: Path, titles: Sequence[str], rows: Sequence[Sequence[np.ndarray]]) -> None:
    """Equally large RGB pictures in a table, with a title over each column."""
    height, width = (side + GAP for side in rows[0][0].shape[:2])
    sheet = Image.new(
        "RGB", (width * len(titles) - GAP, TEXT_HEIGHT + height * len(rows) - GAP), "white"
    )
    for column, title in enumerate(titles):
        ImageDraw.Draw(sheet).text(
            (column * width + 2, 3), title, "black", ImageFont.load_default(16)
        )
        for row, pictures in enumerate(rows):
            sheet.paste(
                Image.fromarray(pictures[column]), (column * width, TEXT_HEIGHT + row * height)
            )
    with replacing(path) as partial:
        sheet.save(partial)


def palette() -> list[int]:
    """Red, green and blue for each of 256 indices in turn."""
    return [part for index in range(256) for part in colour(index)]


def overlay(image: np.ndarray, labels: np.ndarray, names: Sequence[str]) -> Image.Image:
    """RGB [H, W, 3] under the colours of its labels [H, W], with a legend of those that occur."""
    colours = np.array(palette(), np.uint8).reshape(-1, 3)
    present = np.unique(labels).tolist()
    captions = [lettering(names[index], 16) for index in present]
    height, width = labels.shape
    legend_width = 40 + round(max(font.getlength(text) for text, font in captions))
    sheet = Image.new(
        "RGB", (width + legend_width, max(height, TEXT_HEIGHT * len(present))), "white"
    )
    sheet.paste(Image.fromarray(image // 2 + colours[labels] // 2))
    pen = ImageDraw.Draw(sheet)
    for row, index in enumerate(present):
        top = row * TEXT_HEIGHT + GAP
        pen.rectangle((width + 8, top, width + 26, top + 18), colour(index))
        draw_text(pen, (width + 32, top), names[index], "black", 16)
    return sheet


def save_picture(path: Path, picture: Image.Image) -> None:
    with replacing(path, durable=False) as partial:
        picture.save(partial, quality=92)


def save_overlay(path: Path, image: np.ndarray, labels: np.ndarray, names: Sequence[str]) -> None:
    save_picture(path, overlay(image, labels, names))


def save_instances(
    path: Path, image: np.ndarray, masks: Sequence[np.ndarray], captions: Sequence[str]
) -> None:
    """RGB [H, W, 3] under masks [H, W] that are not empty, each with its box and caption."""
    sheet, font = Image.fromarray(image), ImageFont.load_default(max(max(image.shape) // 40, 10))
    covers = [Image.fromarray(mask.astype(np.uint8) * 128) for mask in masks]
    for index, cover in enumerate(covers):
        sheet.paste(colour(index), mask=cover)
    pen = ImageDraw.Draw(sheet)
    for index, (cover, caption) in enumerate(zip(covers, captions, strict=True)):
        x0, y0, x1, y1 = cover.getbbox() or (0, 0, 1, 1)
        pen.rectangle((x0, y0, x1 - 1, y1 - 1), outline=colour(index))
        pen.text((x0 + 2, y0), caption, colour(index), font, stroke_width=1, stroke_fill="black")
    with replacing(path, durable=False) as partial:
        sheet.save(partial, quality=92)
