"""`apro-mm label` beside plain SAM 2.1 on the same boxes, and what a reviewer's click adds."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from pycocotools import mask as mask_utils
from scipy.ndimage import distance_transform_edt
from scipy.stats import spearmanr

from apro_mm.benchmark.box_samples import Sample, sample_of
from apro_mm.benchmark.sam2_peer import PlainSam2
from apro_mm.benchmark.sam_peer import reference_masks, vit_predictor
from apro_mm.data.annotations import Record, annotations_by_image
from apro_mm.data.decisions import DECISIONS_FORMAT, Origin
from apro_mm.data.files import read_json, write_json
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import decoded, run_lengths
from apro_mm.data.patches import MaskPatch
from apro_mm.data.provenance import KEY
from apro_mm.workflows.labelling.applying import apply_decisions
from apro_mm.workflows.labelling.options import LabelOptions
from apro_mm.workflows.labelling.with_teacher import TeacherOptions, label_with_teacher

Fields = dict[int, Record]  # what each annotation gained, by its id
ENLARGED = 2048
BOUNDARY = 0.02  # of the box's diagonal, the width of the band in Boundary IoU
VIT_IMAGES = 10  # of each set, as a ViT takes many seconds an image on a CPU


def score_teachers(sets: Sequence[Path], split: str = "val") -> list[dict]:
    """A row for each figure, and a column for each set. IoUs are in per cent."""
    return _table({data.name: sample_of(data, split) for data in sets}, _figures)


def score_enlarged(data: Path, split: str = "val") -> list[dict]:
    """The same for one set whose images are enlarged to `ENLARGED` pixels."""
    with tempfile.TemporaryDirectory() as folder:
        return _table(
            {data.name: sample_of(data, split).enlarged(ENLARGED, Path(folder))}, _figures
        )


def score_vit(weights: Path, sets: Sequence[Path], split: str = "val") -> list[dict]:
    """The same for one of SAM's own ViTs: alone, and as `label`'s teacher."""
    samples = {data.name: sample_of(data, split, VIT_IMAGES) for data in sets}
    return _table(samples, partial(_vit_figures, weights))


def _table(
    samples: dict[str, Sample], figures_of: Callable[[Sample, Path], dict[str, float]]
) -> list[dict]:
    columns = {}
    for name, sample in samples.items():
        with tempfile.TemporaryDirectory() as folder:
            columns[name] = figures_of(sample, Path(folder))
        print(name, columns[name], flush=True)
    rows = []
    for title in next(iter(columns.values())):
        values = {name: figures[title] for name, figures in columns.items()}
        values["mean"] = float(np.mean(list(values.values())))
        rows.append({"": title, **{name: f"{value:.2f}" for name, value in values.items()}})
    return rows


def _figures(sample: Sample, scratch: Path) -> dict[str, float]:
    tight, loose = sample.boxes(), sample.boxes(loose=True)
    plain, plain_loose, plain_seconds = _plain_sam2(tight, loose, sample.folder)
    results: dict[str, Fields] = {"SAM 2.1": plain, "label": {}}
    results["label --fast"] = _labelled(tight, sample.folder, scratch, fast=True)
    results["loose: SAM 2.1"] = plain_loose
    results["loose: label"] = _labelled(loose, sample.folder, scratch, fast=False)
    start = time.process_time()
    results["label"] = ours = _labelled(tight, sample.folder, scratch, fast=False)
    seconds = time.process_time() - start
    ious = {title: _ious(sample.truth, fields) for title, fields in results.items()}
    confidences = [ours[each["id"]]["mask_confidence"] for each in tight["annotations"]]
    unsure = np.argsort(confidences, kind="stable")[: max(len(confidences) // 5, 1)]
    clicked = _clicked([sample.truth["annotations"][place] for place in unsure], ours, scratch)
    return {
        "boxes": len(tight["annotations"]),
        **{title: 100 * float(np.mean(values)) for title, values in ious.items()},
        "Boundary IoU: SAM 2.1": _boundary_iou(sample.truth, plain),
        "Boundary IoU: label": _boundary_iou(sample.truth, ours),
        "the least confident fifth": 100 * float(np.array(ious["label"])[unsure].mean()),
        "after a click": 100 * float(np.array(_ious(sample.truth, clicked))[unsure].mean()),
        "rank correlation": float(spearmanr(confidences, ious["label"])[0]),
        "SAM 2.1, CPU s": plain_seconds,
        "label, CPU s": seconds,
    }


def _plain_sam2(tight: Record, loose: Record, folder: Path) -> tuple[Fields, Fields, float]:
    """Its masks for both, and the seconds that the first take, with loading."""
    start = time.process_time()
    masks: tuple[Fields, Fields] = {}, {}
    peer, groups = (
        PlainSam2(),
        [annotations_by_image(coco["annotations"]) for coco in (tight, loose)],
    )
    for image in tight["images"]:
        peer.look_at(read_rgb(folder / image["file_name"]))
        for fields, group in zip(masks, groups, strict=True):
            before = time.process_time()
            for each in group[image["id"]]:
                fields[each["id"]] = dict(segmentation=run_lengths(peer.mask_in(each["bbox"])))
        start += time.process_time() - before  # the loose boxes' share
    return *masks, time.process_time() - start


def _clicked(truths: list[Record], ours: Fields, scratch: Path) -> Fields:
    """After one click on each, at the point that lies deepest in an error."""
    decisions = []
    for truth in truths:
        found, true = _both_masks(ours[truth["id"]], truth)
        depths = np.stack([_depth(found & ~true), _depth(true & ~found)])
        if depths.any():
            is_inside, row, column = map(int, np.unravel_index(depths.argmax(), depths.shape))
            click = [column + 0.5, row + 0.5, bool(is_inside)]
            decisions.append(dict(id=truth["id"], action="clicks", clicks=[click]))
    masks, path = scratch / "masks.json", scratch / "decisions.json"
    origin = Origin(str(masks), read_json(masks)[KEY]["run"])._asdict()
    write_json(path, dict(origin, kind="decisions", format=DECISIONS_FORMAT, decisions=decisions))
    apply_decisions(request := LabelOptions(masks, out=scratch / "clicked.json"), path)
    return {each["id"]: each for each in read_json(request.out)["annotations"]}


def _both_masks(ours: Record, truth: Record) -> tuple[np.ndarray, np.ndarray]:
    size = ours["segmentation"]["size"]
    return decoded(ours["segmentation"], size), decoded(truth["segmentation"], size)


def _depth(mask: np.ndarray) -> np.ndarray:
    return distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]


def _boundary_iou(truth: Record, fields: Fields) -> float:
    """That of Cheng et al. (CVPR 2021), with a band that follows the object and not the image."""
    ious = []
    for each in truth["annotations"]:
        width, masks = (
            max(BOUNDARY * np.hypot(*each["bbox"][2:]), 1),
            _both_masks(fields[each["id"]], each),
        )
        window = MaskPatch(masks[0] | masks[1]).trimmed().window
        found, true = (mask[window] & (_depth(mask[window]) <= width) for mask in masks)
        ious.append((found & true).sum() / max((found | true).sum(), 1))
    return 100 * float(np.mean(ious))


def _vit_figures(weights: Path, sample: Sample, scratch: Path) -> dict[str, float]:
    boxes = sample.boxes()
    (masks,), _ = reference_masks(vit_predictor(weights), [boxes], sample.folder)
    labelled = partial(_labelled, boxes, sample.folder, scratch, fast=True)
    results = {
        "SAM": {key: dict(segmentation=mask) for key, mask in masks.items()},
        "label --fast": labelled(),
        "label --fast --weights": labelled(weights=weights),
    }
    ious = {title: _ious(sample.truth, fields) for title, fields in results.items()}
    means = {title: 100 * float(np.mean(values)) for title, values in ious.items()}
    return {"boxes": len(boxes["annotations"]), **means}


def _labelled(
    coco: Record, folder: Path, scratch: Path, fast: bool, weights: Path | None = None
) -> Fields:
    write_json(scratch / "boxes.json", coco)
    request = LabelOptions(scratch / "boxes.json", folder, out=scratch / "masks.json")
    label_with_teacher(request, TeacherOptions(fast, weights))
    return {each["id"]: each for each in read_json(request.out)["annotations"]}


def _ious(truth: Record, fields: Fields) -> list[float]:
    ious = []
    for annotation in truth["annotations"]:
        ours = fields[annotation["id"]]["segmentation"]
        true = run_lengths(decoded(annotation["segmentation"], ours["size"]))
        ious.append(float(mask_utils.iou([ours], [true], [0])[0, 0]))
    return ious
