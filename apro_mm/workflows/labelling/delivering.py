"""Putting `label`'s output and its review page in their places."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from apro_mm.data.annotations import Record
from apro_mm.data.decisions import Origin
from apro_mm.data.files import clear_partials
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.provenance import with_provenance
from apro_mm.data.seals import refuse_unless_sealed
from apro_mm.workflows.labelling.progress import Progress

if TYPE_CHECKING:
    from apro_mm.workflows.labelling.options import LabelOptions


def deliver(
    request: LabelOptions, masked: MaskedSet, others: Callable[[Record], list[Record]]
) -> str:
    """The output and any page, which also shows the masks that are not confident enough."""
    digest, unsure = hashlib.sha256(), set()
    for each in map(masked.finished, masked.coco["annotations"]):
        digest.update(json.dumps([each["id"], each["bbox"], each.get("segmentation")]).encode())
        if each["id"] not in masked.kept and each["mask_confidence"] < request.min_confidence:
            unsure.add(each["id"])
    run = digest.hexdigest()[:16]

    def confident(annotation: Record) -> Record:
        finished = masked.finished(annotation)
        return without_mask(finished) if annotation["id"] in unsure else finished

    def write(to: str, path: Path, place: Path) -> None:
        coco = with_provenance(masked.coco, place, masked.folder, run=run)
        output = replace(
            masked,
            coco=coco,
            finished=confident,
            as_polygons=request.polygons,
            tolerance=request.tolerance,
        )
        output.write_as(to, path)

    # The page comes first, as a run cannot be repeated once its folder is there.
    waiting, scratch = {}, Progress.beside(request.out).path
    if request.review and request.reviewed_file:
        from apro_mm.workflows.labelling.review import write_review  # which loads torch

        origin = Origin(os.path.abspath(request.reviewed_file), run)
        waiting[request.review] = scratch / "review.html"
        write_review(masked, waiting[request.review], others, origin)
        if not request.is_one_file:
            waiting[request.reviewed_file] = scratch / "reviewed.json"
            write("coco", waiting[request.reviewed_file], request.reviewed_file)
    for path in [request.out, *waiting]:
        refuse_unless_sealed(path)  # again, as the run may have been long
        clear_partials(path)
    within = [path for path in waiting if request.out.resolve() in path.resolve().parents]
    for path in (each for each in waiting if each not in within):
        shutil.move(waiting[path], path)
    write(request.to, request.out, request.out)
    for path in within:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(waiting[path], path)
    written = (
        f"Wrote {request.out} and {request.review}." if request.review else f"Wrote {request.out}."
    )
    note = f" Masks left out as under --min-confidence: {len(unsure)}." if unsure else ""
    return written + note


def without_mask(annotation: Record) -> Record:
    """The box alone."""
    return annotation | dict(segmentation=[], area=annotation["bbox"][2] * annotation["bbox"][3])
