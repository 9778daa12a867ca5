"""One static page on which a person checks and corrects masks, the least confident first."""

from __future__ import annotations

import heapq
import json
from collections import Counter
from collections.abc import Callable
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from apro_mm.data.annotations import Record, annotations_by_image, has_mask
from apro_mm.data.crops import Box
from apro_mm.data.decisions import DECISIONS_FORMAT, Origin
from apro_mm.data.files import replacing
from apro_mm.data.images import read_rgb
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.outlines import rings_of
from apro_mm.data.patches import MaskPatch
from apro_mm.data.seals import BLANK_SEAL, seal
from apro_mm.data.thumbnails import SIDE, data_url, picture_of, svg_path
from apro_mm.progress import progress_bar

MOST_CARDS = 2000
CROP_SIDE, IMAGE_SIDE = 320, 480  # with 2,000 cards, the page has about 60 MB


class Card(NamedTuple):
    """`picture` is markup, and all else is plain text."""

    confidence: float
    classes: list[str]
    caption: str
    picture: str


def write_review(
    masked: MaskedSet,
    path: Path,
    others: Callable[[Record], list[Record]] = lambda annotation: [],
    origin: Origin | None = None,
) -> None:
    """Of the masks that the model made.

    Args:
        others: Gives an annotation's other candidates, as run lengths.
        origin: What the decisions will be applied to.
    """
    made = (each for each in masked.coco["annotations"] if each["id"] not in masked.kept)
    least_sure = heapq.nsmallest(
        MOST_CARDS,
        filter(has_mask, map(masked.finished, made)),
        key=lambda each: each["mask_confidence"],
    )
    groups, entries, pictures = annotations_by_image(least_sure), [], []
    images = [image for image in masked.coco["images"] if image["id"] in groups]
    for number, image in enumerate(progress_bar(images, "Drawing", unit="image", delay=2)):
        rgb = read_rgb(masked.folder / image["file_name"])
        pictures.append(dict(source=data_url(rgb, IMAGE_SIDE), height=len(rgb), width=rgb.shape[1]))
        for each in groups[image["id"]]:
            card, details = _card(masked, each, others(each), image, rgb)
            entries.append((card, dict(details, image=number)))
    entries.sort(key=lambda entry: entry[0].confidence)
    data = dict(format=DECISIONS_FORMAT, images=pictures, objects=[each for _, each in entries])
    data |= (origin or Origin("", ""))._asdict()
    # As "<" is escaped, no text of the user's can end the script.
    editor = _packaged("editor.html").replace("DATA", json.dumps(data).replace("<", r"\u003c"))
    total = len(masked.coco["annotations"]) - len(masked.kept)
    write_page(path, [card for card, _ in entries], total, editor)


def _card(
    masked: MaskedSet, annotation: Record, others: list[Record], image: Record, rgb: np.ndarray
) -> tuple[Card, Record]:
    """And what the editor needs. All places are in the image's pixels."""
    box = Box.of(annotation["bbox"], rgb.shape)
    window = box.window([max(1.3 * max(box.size), 24)] * 2, rgb.shape)
    part = window.slices_in(Box(0, 0, image["width"], image["height"]))
    candidates = []
    for segmentation in [annotation["segmentation"], *others]:
        rings = rings_of(
            MaskPatch.from_coco(segmentation, rgb.shape[:2]).over(window),
            max(window.size) / SIDE / 2,
        )
        outline = svg_path([ring + window[:2] for ring in rings])
        candidates.append(dict(outline=outline, segmentation=segmentation))
    name = masked.names[annotation["category_id"]]
    caption = f"{image['file_name']}, id {annotation['id']}"
    picture = picture_of(rgb[part], "", CROP_SIDE, window[:2])
    # An id is text here, as JavaScript would round a long number.
    details = dict(id=str(annotation["id"]), box=box, window=window, candidates=candidates)
    return Card(annotation["mask_confidence"], [name], caption, picture), details


def _packaged(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def write_page(path: Path, cards: list[Card], total: int, editor: str = "") -> None:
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
    template = Template(_packaged("review.html"))
    page = template.substitute(
        shown=shown,
        options="".join(options),
        figures="\n".join(figures),
        editor=editor,
        seal=BLANK_SEAL,
    )
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")
        seal(partial)
