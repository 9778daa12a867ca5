"""What `apro-mm label --marks` does."""

from __future__ import annotations

import heapq
from functools import cache, partial
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm._compat.renames import former_names
from apro_mm.data.files import check_writable, clear_partials, digest_of, refuse_to_overwrite
from apro_mm.data.marks.marked_set import NO_CLASS, MarkedSet, load_marks
from apro_mm.data.outlines import rings_of
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.pictures import colour
from apro_mm.data.plurals import counted
from apro_mm.data.seals import refuse_unless_sealed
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
    digest = cache(digest_of)  # the set's files include its images
    images = [digest(image.path) for image in marked.images]
    # The classifier learns from all marks, so a change to any redoes every map.
    job = [str(request.weights), request.brush, marked.classes, [*map(digest, marked.files)]]
    output = OutputFolder(request.out, job)
    output.check(folder.files(image.name for image in marked.images), marked.files)
    refuse_to_overwrite([page], marked.files)
    refuse_unless_sealed(page)
    check_writable(page)
    with output.locked():
        features = output.progress / OutputFolder(request.out, [str(request.weights), images]).key(
            ""
        )
        labeller = Labeller(marked, Embedder(request.weights, request.device), features)
        cards: list[Card] = []
        for index, image in enumerate(progress_bar(marked.images, "Labelling", unit="image")):
            key = output.key(f"{image.name}/{images[index]}")
            cards.append(Card(*output.result(key, partial(_label_one, labeller, index))))
            if len(cards) > 2 * MOST_CARDS:
                cards = heapq.nsmallest(MOST_CARDS, cards)
        LabelFolder(output.staged()).write_classes(marked.classes)
        output.commit(is_all=True)
        clear_partials(page)
        write_page(page, heapq.nsmallest(MOST_CARDS, cards), total=len(marked.images))
    labelled = counted(len(marked.images), "image")
    return f"Labelled {labelled}. See {request.out / 'labels'} and {page}."


def _label_one(labeller: Labeller, index: int, folder: Path) -> Card:
    result, marked = labeller.label(index), labeller.set
    LabelFolder(folder).write(marked.images[index].name, result.rgb, result.labels, marked.classes)
    return _card(result, marked, index)


def _check_classes(marked: MarkedSet) -> None:
    used, background = marked.labels_in_use, marked.background
    if len({*used, background} - {None}) < 2:
        raise InputError(
            f"Only {marked.classes[used[0]]!r} is marked. Mark another class too, or list one that "
            "is named background"
        )
    if background is None:
        logger.warning(
            "There is no background class, so the marked classes share every pixel. To have one, "
            "mark it, or list it in --classes."
        )
    elif background not in used:
        logger.warning("The background has no marks, so it is guessed. A few do better.")
    others = (label for label in range(len(marked.classes)) if label not in (*used, background))
    if unused := [marked.classes[label] for label in others if marked.classes[label] != NO_CLASS]:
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
