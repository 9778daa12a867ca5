"""One static page on which a person checks the least confident masks first."""

from __future__ import annotations

import heapq
from collections import Counter
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from apro_mm.data.annotations import Record, annotations_by_image
from apro_mm.data.crops import Box
from apro_mm.data.files import replacing
from apro_mm.data.images import read_rgb
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.outlines import rings_of
from apro_mm.data.thumbnails import SIDE, picture_of, svg_path
from apro_mm.progress import progress_bar

MOST_CARDS = 2000  # about 20 MB


class Card(NamedTuple):
    """`picture` is markup, and all else is plain text."""

    confidence: float
    classes: list[str]
    caption: str
    picture: str


def write_review(masked: MaskedSet, path: Path) -> None:
    """Of the masks that the model made."""
    made = (each for each in masked.coco["annotations"] if each["id"] not in masked.kept)
    least_sure = heapq.nsmallest(
        MOST_CARDS, map(masked.finished, made), key=lambda each: each["mask_confidence"]
    )
    groups, cards = annotations_by_image(least_sure), []
    images = [image for image in masked.coco["images"] if image["id"] in groups]
    for image in progress_bar(images, "Drawing", unit="image", delay=2):
        rgb = read_rgb(masked.folder / image["file_name"])
        cards += [_card(masked, each, image, rgb) for each in groups[image["id"]]]
    write_page(path, cards, total=len(masked.coco["annotations"]) - len(masked.kept))


def _card(masked: MaskedSet, annotation: Record, image: Record, rgb: np.ndarray) -> Card:
    box = Box.of(annotation["bbox"], rgb.shape)
    window = box.window([max(1.3 * max(box.size), 24)] * 2, rgb.shape)
    part = window.slices_in(Box(0, 0, image["width"], image["height"]))
    outline = svg_path(rings_of(masked.mask(annotation, image)[part], max(window.size) / SIDE / 2))
    place = f'x="{box.x0 - window.x0}" y="{box.y0 - window.y0}"'
    shapes = f'<rect {place} width="{box.size[1]}" height="{box.size[0]}"/><path d="{outline}"/>'
    name = masked.names[annotation["category_id"]]
    caption = f"{image['file_name']}, id {annotation['id']}"
    return Card(annotation["mask_confidence"], [name], caption, picture_of(rgb[part], shapes))


def write_page(path: Path, cards: list[Card], total: int) -> None:
    counts = Counter(name for card in cards for name in card.classes)
    numbers = {name: number for number, name in enumerate(sorted(counts))}
    options = [
        f'<option value="{number}">{escape(name)} ({counts[name]:,})</option>'
        for name, number in numbers.items()
    ]
    figures = [
        f'<figure data-classes="{" ".join(str(numbers[name]) for name in card.classes)}">'
        f"{card.picture}<figcaption><b>{card.confidence:.2f}</b> "
        f'<span class="name">{escape(", ".join(card.classes))}</span>'
        f"<small>{escape(card.caption)}</small></figcaption></figure>"
        for card in sorted(cards, key=lambda card: card.confidence)
    ]
    shown = f"{len(cards):,} of {total:,}" if len(cards) < total else f"{total:,}"
    template = Template(files(__package__).joinpath("review.html").read_text("utf-8"))
    page = template.substitute(shown=shown, options="".join(options), figures="\n".join(figures))
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")
