"""Finding objects and their masks in images that have no labels."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from tqdm import tqdm

from apro_mm.data.annotations import Record
from apro_mm.data.files import check_new_folder, check_writable, refuse_to_overwrite, write_json
from apro_mm.data.formats import MASK_FORMATS, TOLERANCE, format_named
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import checked_size, find_images, read_rgb
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import mask_fields
from apro_mm.data.pictures import save_instances
from apro_mm.data.plurals import counted
from apro_mm.errors import InputError
from apro_mm.workflows.trained import Trained

MAX_SIDE = 1333  # the model makes all its candidates' masks at once, so not at a photo's full size


def predict(
    work_dir: Path,
    paths: Sequence[Path],
    out: Path,
    min_score: float = 0.3,
    ann: Path | None = None,
    to: str | None = None,
    as_polygons: bool = False,
    tolerance: float = TOLERANCE,
) -> str:
    """Writes results.json, images.json and overlays/, and returns a summary.

    Args:
        ann: A COCO file whose image ids the results are to carry.
        to: One of `MASK_FORMATS`, to write labels in as well: labels.json, or a folder of its name.
    """
    exports = {each.name: out / each.name for each in MASK_FORMATS} | dict(coco=out / "labels.json")
    trained = Trained(work_dir)
    files = find_images(paths, without=[out, out / "overlays", *exports.values()])
    overlays = [out / "overlays" / f"{stem}.jpg" for stem in files]
    results_file, images_file = out / "results.json", out / "images.json"
    outputs = [results_file, images_file, *overlays, *([exports[to]] if to else [])]
    refuse_to_overwrite(outputs, filter(None, [ann, *files.values()]))
    ids = _ids_in(ann, list(files.values())) if ann else range(1, len(files) + 1)
    images = [
        dict(id=image_id, file_name=stem + path.suffix, width=width, height=height)
        for image_id, (stem, path) in zip(ids, files.items(), strict=True)
        for width, height in [checked_size(path)]
    ]
    if to and to != "coco":
        check_new_folder(exports[to])
    check_writable(results_file)

    results = []
    work = list(zip(images, files.values(), overlays, strict=True))
    for image, path, overlay in tqdm(work, "Predicting", unit="image"):
        picture = Image.fromarray(read_rgb(path))
        picture.thumbnail((MAX_SIDE, MAX_SIDE))
        found = list(_objects(trained, np.array(picture), min_score))
        for category, score, mask in found:
            fields = mask_fields(_enlarged(mask, (image["width"], image["height"])))
            results.append(
                dict(image_id=image["id"], category_id=category["id"], score=score, **fields)
            )
        captions = [f"{category['name']} {score:.2f}" for category, score, _ in found]
        save_instances(overlay, np.array(picture), [mask for *_, mask in found], captions)
    listing = dict(info={}, images=images, categories=trained.categories, annotations=[])
    write_json(images_file, listing)
    write_json(results_file, results)
    if to:
        labels, folder = _as_labels(listing, results, list(files.values()))
        masked = MaskedSet(labels, folder, as_polygons=as_polygons, tolerance=tolerance)
        format_named(to, MASK_FORMATS).module.write(masked, exports[to])
    written = f"{exports[to]}, {results_file.name}" if to else results_file
    tally = f"{counted(len(results), 'object')} in {counted(len(images), 'image')}"
    return f"Found {tally}. See {written} and overlays/."


def _as_labels(listing: Record, results: list[Record], files: list[Path]) -> tuple[Record, Path]:
    """The results as a set of its own, and the folder where its file names start."""
    folder = Path(os.path.commonpath([os.path.abspath(path.parent) for path in files]))
    images = [
        dict(image, file_name=Path(os.path.relpath(path, folder)).as_posix())
        for image, path in zip(listing["images"], files, strict=True)
    ]
    annotations = [dict(each, id=index, iscrowd=0) for index, each in enumerate(results, 1)]
    return dict(listing, images=images, annotations=annotations), folder


def _objects(
    trained: Trained, rgb: np.ndarray, min_score: float
) -> Iterator[tuple[Record, float, np.ndarray]]:
    """The category, score and mask of each, the surest first."""
    found = trained.model.predict(*trained.batch_of(rgb))[0].pred_instances.cpu()
    for index in found.scores.argsort(descending=True):
        score, mask = float(found.scores[index]), found.masks[index].numpy()
        if score >= min_score and mask.any():
            yield trained.categories[found.labels[index]], round(score, 4), mask


def _enlarged(mask: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    grey = Image.fromarray(mask.astype(np.uint8) * 255)
    return np.array(grey.resize(size, Image.Resampling.BILINEAR)) > 127


def _ids_in(ann: Path, files: list[Path]) -> list[int | str]:
    listed: dict[str, list[Record]] = {}
    for image in read_coco(ann)["images"]:
        listed.setdefault(Path(image["file_name"]).name, []).append(image)
    ids = []
    for path in files:
        matches = listed.get(path.name, [])
        if len(matches) > 1:  # their folders may tell them apart
            matches = [
                m for m in matches if path.absolute().as_posix().endswith(f"/{m['file_name']}")
            ]
        if len(matches) != 1:
            raise InputError(f"{ann}: it lists {len(matches)} images named {path.name}, not one")
        checked_size(path, (matches[0]["width"], matches[0]["height"]))
        ids.append(matches[0]["id"])
    return ids
