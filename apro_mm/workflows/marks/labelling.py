"""What `apro-mm label --marks` does."""

from __future__ import annotations

import heapq
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm._compat.renames import former_names
from apro_mm.data.files import check_writable
from apro_mm.data.marks.marked_set import MarkedSet, load_marks
from apro_mm.data.outlines import rings_of
from apro_mm.data.pictures import colour
from apro_mm.data.plurals import counted
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.progress import progress_bar
from apro_mm.workflows.label_folder import LabelFolder
from apro_mm.workflows.labelling.options import MarkOptions
from apro_mm.workflows.labelling.review import (
    MOST_CARDS,
    SIDE,
    Card,
    picture_of,
    svg_path,
    write_page,
)
from apro_mm.workflows.marks.labeller import Labelled, Labeller
from apro_mm.workflows.marks.patches import Embedder


def label_from_marks(request: MarkOptions) -> str:
    """Writes a `LabelFolder` and a review page, and returns a summary."""
    folder, page = LabelFolder(request.out), request.review or request.out / "review.html"
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--review must name an .html file, got {page}")
    marked = load_marks(
        request.marks, request.images, request.classes, request.brush, folder.folders
    )
    logger.info(marked.summary())
    _check_classes(marked)
    folder.begin([image.name for image in marked.images], marked.classes, marked.files)
    check_writable(page)

    cards: list[Card] = []
    with tempfile.TemporaryDirectory(prefix="apro-mm-") as scratch:
        labeller = Labeller(marked, Embedder(request.weights, request.device), Path(scratch))
        for index, image in enumerate(progress_bar(marked.images, "Labelling", unit="image")):
            result = labeller.label(index)
            folder.write(image.name, result.rgb, result.labels, marked.classes)
            cards.append(_card(result, marked, index))
            if len(cards) > 2 * MOST_CARDS:
                cards = heapq.nsmallest(MOST_CARDS, cards)
    write_page(page, heapq.nsmallest(MOST_CARDS, cards), total=len(marked.images))
    labelled = counted(len(marked.images), "image")
    return f"Labelled {labelled}. See {request.out / 'labels'} and {page}."


def _check_classes(marked: MarkedSet) -> None:
    used, background = marked.labels_in_use, marked.background
    if len({*used, background} - {None}) < 2:
        raise InputError(
            f"Only {marked.classes[used[0]]!r} is marked. Mark another class too, or list one that "
            "is named background"
        )
    if background is not None and background not in used:
        logger.warning("The background has no marks, so it is guessed. A few do better.")
    others = (label for label in range(len(marked.classes)) if label not in (*used, background))
    if unused := [marked.classes[label] for label in others]:
        logger.warning(f"These have no marks, and get no pixels: {', '.join(unused)}.")


def _card(result: Labelled, marked: MarkedSet, index: int) -> Card:
    photo = Image.fromarray(result.rgb)
    photo.thumbnail((2 * SIDE, 2 * SIDE))
    labels = np.array(Image.fromarray(result.labels).resize(photo.size, Image.Resampling.NEAREST))
    present, shapes = np.flatnonzero(np.bincount(result.labels.ravel())).tolist(), []
    for label in (each for each in present if each != marked.background):
        ink = "#{:02x}{:02x}{:02x}".format(*colour(label))
        outline = svg_path(rings_of(labels == label, 1))
        shapes.append(f'<path style="stroke:{ink};fill:{ink}55" d="{outline}"/>')
    caption = marked.images[index].name + ("" if marked.marked[index] else ", no marks")
    names = [marked.classes[label] for label in present]
    return Card(result.confidence, names, caption, picture_of(np.array(photo), "".join(shapes)))


__getattr__ = former_names(__name__)
