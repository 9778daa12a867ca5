"""The outputs of a model that was trained on boxes."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm.calls import Report
from apro_mm.data.annotations import Record
from apro_mm.data.files import write_json
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import checked_size
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.patches import MaskPatch
from apro_mm.data.plurals import counted
from apro_mm.data.tables import writing_table
from apro_mm.data.video import is_video
from apro_mm.errors import InputError
from apro_mm.inference.models import InstanceModel
from apro_mm.workflows.predict.options import PredictOptions
from apro_mm.workflows.predict.outputs import Outputs, Picture, counting

OVERLAY_SIDE = 1333
TITLES = (
    "image",
    "frame",
    "class",
    "score",
    "x0",
    "y0",
    "x1",
    "y1",
    "area",
    "centroid_x",
    "centroid_y",
)
FILES = ("results.json", "images.json", "objects.csv", "counts.csv")
AS_COCO = "labels.json"


class InstanceOutputs(Outputs):
    def __init__(self, model: InstanceModel, options: PredictOptions, folder: OutputFolder) -> None:
        self.model, self.options, self.folder = model, options, folder

    def begin(self, files: dict[str, Path]) -> None:
        out, to, ann = self.options.out, self.options.to, self.options.ann
        if (to or ann) and any(map(is_video, files.values())):
            raise InputError(f"--{'to' if to else 'ann'} is for images, not for video")
        names = [*FILES, *([AS_COCO] if to == "coco" else [])]
        self.folder.check([out / name for name in names], filter(None, [ann, *files.values()]))
        self.ids = _ids_in(ann, files.values()) if ann else {}

    def predict(self, picture: Picture, rgb: np.ndarray) -> tuple[Record, Image.Image]:
        found = self.model.predict(rgb, self.options.min_score)
        result = dict(
            height=rgb.shape[0],
            width=rgb.shape[1],
            objects=found.to_coco(),
            centroids=[patch.centroid for patch in found.patches],
            counts=np.bincount(found.class_ids, minlength=len(found.class_names)).tolist(),
        )
        return result, found.draw(rgb, OVERLAY_SIDE)

    def redraw(self, picture: Picture, rgb: np.ndarray, result: Record) -> Image.Image:
        objects = result["objects"]
        patches = [MaskPatch.from_coco(each["segmentation"], rgb.shape[:2]) for each in objects]
        scores, labels = ([each[name] for each in objects] for name in ("score", "category_id"))
        boxes = [patch.box for patch in patches]
        found = InstanceMasks.of(boxes, scores, labels, self.model.class_names, patches, rgb)
        return found.draw(rgb, OVERLAY_SIDE)

    def finish(self, results: Iterable[tuple[Picture, Record]]) -> Report:
        out, names, ids = self.folder.staged(), self.model.class_names, self.model.category_ids
        images: list[Record] = []
        objects, paths = [], []
        with writing_table(out / "objects.csv", TITLES) as add:
            for picture, result in counting(out / "counts.csv", names, results):
                images.append(image := self._image_record(picture, result, len(images) + 1))
                paths.append(picture.path)
                for each, centroid in zip(result["objects"], result["centroids"], strict=True):
                    (x, y, width, height), label = map(int, each["bbox"]), each["category_id"]
                    shape = [
                        x,
                        y,
                        x + width,
                        y + height,
                        each["area"],
                        *np.round(centroid, 2).tolist(),
                    ]
                    add([*picture.cells, names[label], each["score"], *shape])
                    objects.append(dict(each, image_id=image["id"], category_id=ids[label]))
        listing = dict(info={}, images=images, categories=self.model.categories, annotations=[])
        write_json(out / "images.json", listing)
        write_json(out / "results.json", objects)
        written = self._commit(listing, objects, paths)
        unit = "frame" if all("frame" in image for image in images) else "image"
        tally = f"{counted(len(objects), 'object')} in {counted(len(images), unit)}"
        summary = f"Found {tally}. See {written}, objects.csv, counts.csv and overlays/."
        return Report(summary, self.options.out, dict(objects=len(objects), images=len(images)))

    def _commit(self, listing: Record, objects: list[Record], paths: list[Path]) -> str:
        """With any export. Returns the names of the main files."""
        options, to = self.options, self.options.to
        if not to:
            self.folder.commit()
            return str(options.out / "results.json")
        labels, folder = _as_labels(listing, objects, paths)
        masked = MaskedSet(
            labels, folder, dict, options.polygons, options.tolerance, has_own_ids=False
        )
        if to == "coco":
            masked.write_as(to, self.folder.staged() / AS_COCO)
        self.folder.commit()
        if to != "coco":  # last, as a folder that is there is never written again
            masked.write_as(to, options.out / to)
        return f"{options.out / (AS_COCO if to == 'coco' else to)}, results.json"

    def _image_record(self, picture: Picture, result: Record, number: int) -> Record:
        image: Record = dict(id=self.ids.get(picture.path, number), file_name=picture.cells[0])
        image.update(width=result["width"], height=result["height"])
        if picture.frame is not None:
            image.update(frame=picture.frame, seconds=picture.seconds)
        return image


def _ids_in(ann: Path, files: Iterable[Path]) -> dict[Path, int | str]:
    listed: dict[str, list[Record]] = {}
    for image in read_coco(ann)["images"]:
        listed.setdefault(Path(image["file_name"]).name, []).append(image)
    ids = {}
    for path in files:
        matches = listed.get(path.name, [])
        if len(matches) > 1:  # their folders may tell them apart
            whole = path.absolute().as_posix()
            matches = [each for each in matches if whole.endswith(f"/{each['file_name']}")]
        if len(matches) != 1:
            raise InputError(f"{ann}: it lists {len(matches)} images named {path.name}, not one")
        if _is_whole(path):
            checked_size(path, (matches[0]["width"], matches[0]["height"]))
        ids[path] = matches[0]["id"]
    return ids


def _is_whole(path: Path) -> bool:
    with suppress(InputError):  # which the job reports
        return bool(checked_size(path))
    return False


def _as_labels(listing: Record, results: list[Record], files: list[Path]) -> tuple[Record, Path]:
    """The results as a set of its own, and the folder where its file names start."""
    folder = Path(os.path.commonpath([os.path.abspath(path.parent) for path in files]))
    images = [
        dict(image, file_name=Path(os.path.relpath(path, folder)).as_posix())
        for image, path in zip(listing["images"], files, strict=True)
    ]
    annotations = [dict(each, id=index, iscrowd=0) for index, each in enumerate(results, 1)]
    return dict(listing, images=images, annotations=annotations), folder
