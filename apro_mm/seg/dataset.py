"""Images with points, scribbles or label maps."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmseg.datasets import BaseSegDataset
from mmseg.registry import DATASETS, TRANSFORMS
from tqdm import tqdm

from apro_mm.data.files import read_stems
from apro_mm.data.formats.labelme import read_labelme
from apro_mm.data.formats.scribblesup import read_scribble_xml
from apro_mm.data.formats.whats_the_point import read_clicks
from apro_mm.data.images import checked_size, find_images, read_label_png
from apro_mm.data.strokes import PADDING, UNLABELLED, Mark, draw_marks
from apro_mm.errors import InputError

READERS = {".xml": read_scribble_xml, ".json": read_labelme}


@DATASETS.register_module()
class SparseSegDataset(BaseSegDataset):
    """The images in `data_prefix["img_path"]`, or those of them that `ann_file` lists.

    Every image and label is checked before training. `metainfo` must name the classes.

    Args:
        labels: Paths under `data_root`. A file holds What's-the-Point clicks. A folder holds, for
            each image, a ScribbleSup .xml, a LabelMe .json, or a .png in which 255 is unlabelled.
            Marks are drawn in this order, over the PNG if there is one.
        merge_objects: Makes every click with a class above 0 a click on class 1.
        val_every: Splits one folder. Every n-th image, from the first, is the `test_mode` part.
    """

    def __init__(
        self,
        *,
        labels: str | Sequence[str] = (),
        merge_objects: bool = False,
        val_every: int | None = None,
        **kwargs: Any,
    ) -> None:
        self.label_paths = [labels] if isinstance(labels, str) else list(labels)
        self.merge_objects = merge_objects
        self.val_every = val_every
        if not 0 < len((kwargs.get("metainfo") or {}).get("classes", ())) <= PADDING:
            raise InputError(
                f"SparseSegDataset needs metainfo=dict(classes=...), with 1 to {PADDING} names"
            )
        super().__init__(**kwargs)

    def load_data_list(self) -> list[dict]:
        sources = [self._open(Path(self.data_root or "", path)) for path in self.label_paths]
        items = []
        for stem, path in tqdm(self._images().items(), "Checking images", delay=2):
            item: dict[str, Any] = dict(img_path=str(path), marks=[], seg_fields=[], label_map=None)
            item["reduce_zero_label"] = self.reduce_zero_label
            found = [source[stem] for source in sources if stem in source]
            if sources and not found:
                raise InputError(
                    f"{path}: there is no label for it in {', '.join(self.label_paths)}"
                )
            sizes = {self._add(item, entry) for entry in found} - {None}
            for size in sizes or [None]:
                checked_size(path, size)
            items.append(item)
        return items

    def _images(self) -> dict[str, Path]:
        folder = Path(self.data_prefix["img_path"])
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder of images")
        images = find_images([folder])
        if self.ann_file and not Path(self.ann_file).is_dir():
            stems = read_stems(self.ann_file)
            if missing := [stem for stem in stems if stem not in images]:
                raise InputError(f"{self.ann_file} lists {missing[0]}, which is not in {folder}")
            images = {stem: images[stem] for stem in stems}
        if self.val_every is None:
            return images
        ordered = enumerate(sorted(images))
        return {
            stem: images[stem] for i, stem in ordered if (i % self.val_every == 0) == self.test_mode
        }

    def _open(self, path: Path) -> dict[str, Any]:
        """For each stem, its clicks or its file."""
        if path.is_dir():
            files: dict[str, Path] = {}
            for file in sorted(path.iterdir()):
                if (
                    file.suffix.lower() in (".png", *READERS)
                    and files.setdefault(file.stem, file) != file
                ):
                    raise InputError(f"{file} and {files[file.stem].name} are labels for one image")
            return files
        if not self.merge_objects:
            return read_clicks(path, len(self._metainfo["classes"]))
        clicks = read_clicks(path, PADDING).items()
        return {stem: [Mark(min(m.label, 1), m.points) for m in marks] for stem, marks in clicks}

    def _add(self, item: dict, entry: Path | list[Mark]) -> tuple[int, int] | None:
        """Adds labels to an item, and returns the image size that they are for, if they say."""
        classes = self._metainfo["classes"]
        if isinstance(entry, list):
            item["marks"] += entry
            return None
        if entry.suffix.lower() in READERS:
            marks, size = READERS[entry.suffix.lower()](entry, classes)
            item["marks"] += marks
            return size
        if "seg_map_path" in item:
            raise InputError(f"{entry} and {item['seg_map_path']} are label maps for one image")
        labels = read_label_png(entry)
        highest = int(labels.max(where=labels != UNLABELLED, initial=0))
        if highest >= len(classes) + self.reduce_zero_label:
            raise InputError(
                f"{entry}: it holds the label {highest}, but there are {len(classes)} classes"
            )
        item["seg_map_path"] = str(entry)
        return labels.shape[1], labels.shape[0]


@TRANSFORMS.register_module()
class LoadLabels(BaseTransform):
    """Makes `gt_seg_map` from an item of `SparseSegDataset`, at the image's original size."""

    def transform(self, results: dict) -> dict:
        labels = np.full(results["ori_shape"], UNLABELLED, np.uint8)
        if "seg_map_path" in results:
            labels = read_label_png(results["seg_map_path"])
        if results["reduce_zero_label"]:
            labels = np.where(labels == UNLABELLED, labels, labels - 1)  # 0 wraps round to 255
        results["gt_seg_map"] = draw_marks(labels, results["marks"])
        results["seg_fields"].append("gt_seg_map")
        return results
