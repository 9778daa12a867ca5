"""Drawing users' names, in whichever script."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import Any

from PIL import ImageDraw, ImageFont

# Pillow's own font has only Latin letters. It looks for these in the system's folders.
OTHER_FONTS = ("DejaVuSans.ttf", "NotoSansCJK-Regular.ttc", "Arial Unicode.ttf", "msyh.ttc")


@lru_cache(1024)
def lettering(text: str, size: int) -> tuple[str, Any]:
    """The text, and a font that has it. If none has, the missing letters become their numbers."""
    fonts = _fonts(size, with_others=not text.isascii())
    if whole := [font for font in fonts if all(_has(font, letter) for letter in text)]:
        return text, whole[0]
    return text.encode("ascii", "backslashreplace").decode(), fonts[0]


def draw_text(
    pen: ImageDraw.ImageDraw,
    place: tuple[float, float],
    text: str,
    ink: Any,
    size: int,
    **options: Any,
) -> None:
    shown, font = lettering(text, size)
    pen.text(place, shown, ink, font, **options)


@lru_cache(16)
def _fonts(size: int, with_others: bool) -> list[Any]:
    fonts = [ImageFont.load_default(size)]
    for name in OTHER_FONTS if with_others else ():
        with suppress(OSError):
            fonts.append(ImageFont.truetype(name, size))
    return fonts


def _has(font: Any, letter: str) -> bool:
    return letter.isascii() or bytes(font.getmask(letter)) != bytes(font.getmask("\uffff"))
