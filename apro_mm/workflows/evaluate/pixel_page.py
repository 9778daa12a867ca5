"""The report's sections for a model that labels pixels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from PIL import Image

from apro_mm.data.drawing import shrunk
from apro_mm.data.outlines import rings_of
from apro_mm.data.thumbnails import SIDE, picture_of, svg_path
from apro_mm.workflows.evaluate.markup import MOST_CLASSES, card, confusion_table, section


def error_picture(rgb: np.ndarray, is_wrong: np.ndarray) -> str:
    """Markup for an image [H, W, 3], with its wrong pixels [H, W] in red."""
    small = shrunk(rgb, SIDE)
    wrong = np.array(Image.fromarray(is_wrong).resize(small.size))
    return picture_of(
        np.array(small), f'<path class="wrong" d="{svg_path(rings_of(wrong, 0.5))}"/>'
    )


def pixel_sections(
    confusion: np.ndarray, names: Sequence[str], worst: Sequence[tuple[float, str, str]]
) -> list[str]:
    """`worst` has the wrong share, the name and the `error_picture` of some images."""
    cards = [card(picture, f"{100 * wrong:.1f}% wrong", name) for wrong, name, picture in worst]
    note = f"In pixels; at most the {MOST_CLASSES} classes with most errors."
    return [
        section(
            "confusion", "Confusion between classes", note, confusion_table(confusion, names, names)
        ),
        section("misses", "The worst images", "Wrong pixels are red.", "".join(cards)),
    ]
