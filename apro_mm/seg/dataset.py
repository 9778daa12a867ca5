"""Images with points, scribbles or label maps."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmseg.datasets import BaseSegDataset
from mmseg.registry import DATASETS, TRANSFORMS

from apro_mm.data.files import read_stems
from apro_mm.data.formats.label_map import read_label_map
from apro_mm.data.marks.files import READERS as READERS
from apro_mm.data.marks.images import MarkedImage, MarkReader
from apro_mm.data.marks.strokes import PADDING, UNLABELLED, draw_marks
from apro_mm.errors import InputError


@DATASETS.register_module()
class SparseSegDataset(BaseSegDataset):
    """The images in `data_prefix["img_path"]`, or those of them that `ann_file` lists.

    Every image and label is checked before training. `metainfo` must name the classes.

    Args:
        labels: Paths under `data_root`: files or folders of marks, as docs/marks.md lists them.
            Marks are drawn in this order, over the PNG if there is one.
        brush: The class of what is painted, in PNGs that hold no class indices.
        skip_unlabelled: Leaves out the images that have no labels, which are otherwise an error.
        merge_objects: Makes every click with a class above 0 a click on class 1.
        val_every: Splits one folder. Every n-th image, from the first, is the `test_mode` part.
    """

    def __init__(
        self,
        *,
        labels: str | Sequence[str] = (),
        merge_objects: bool = False,
        val_every: int | None = None,
        brush: str | None = None,
        skip_unlabelled: bool = False,
        **kwargs: Any,
    ) -> None:
        self.label_paths = [labels] if isinstance(labels, str) else list(labels)
        self.merge_objects = merge_objects
        self.val_every = val_every
        self.brush = brush
        self.skip_unlabelled = skip_unlabelled
        if not 0 < len((kwargs.get("metainfo") or {}).get("classes", ())) <= PADDING:
            raise InputError(
                f"SparseSegDataset needs metainfo=dict(classes=...), with 1 to {PADDING} names"
            )
        super().__init__(**kwargs)

    def load_data_list(self) -> list[dict]:
        reader = MarkReader(
            Path(self.data_prefix["img_path"]),
            [Path(self.data_root or "", path) for path in self.label_paths],
            self._metainfo["classes"],
            self.brush,
            self.merge_objects,
            first_label=int(self.reduce_zero_label),
        )
        return [self._item(image, reader) for image in reader.read(self._names(reader))]

    def _names(self, reader: MarkReader) -> list[str]:
        if self.ann_file and not Path(self.ann_file).is_dir():
            names = read_stems(self.ann_file)
            if missing := [name for name in names if name not in reader.images]:
                folder = self.data_prefix["img_path"]
                raise InputError(f"{self.ann_file} lists {missing[0]}, which is not in {folder}")
        elif self.skip_unlabelled:
            names = list(filter(reader.has_labels, reader.images))
        else:
            # Beside the images, a folder of others that have no labels is not part of the set.
            names = [name for name in reader.images if "/" not in name or reader.has_labels(name)]
            names = names or list(reader.images)
        if self.val_every is None:
            return names
        ordered = enumerate(sorted(names))
        return [name for i, name in ordered if (i % self.val_every == 0) == self.test_mode]

    def _item(self, image: MarkedImage, reader: MarkReader) -> dict:
        if self.label_paths and not reader.has_labels(image.name):
            places = ", ".join(map(str, self.label_paths))
            raise InputError(f"{image.path}: there is no label for it in {places}")
        item: dict = dict(
            img_path=str(image.path), marks=image.marks, seg_fields=[], label_map=None
        )
        if image.label_map is not None:
            item.update(seg_map_path=str(image.label_map), brush=image.brush)
        return dict(item, reduce_zero_label=self.reduce_zero_label)


@TRANSFORMS.register_module()
class LoadLabels(BaseTransform):
    """Makes `gt_seg_map` from an item of `SparseSegDataset`, at the image's original size."""

    def transform(self, results: dict) -> dict:
        if "marks" not in results:  # a lone image, as an inferencer passes through the pipeline
            return results
        labels = np.full(results["ori_shape"], UNLABELLED, np.uint8)
        if "seg_map_path" in results:
            labels = read_label_map(results["seg_map_path"], results.get("brush"))
        if results["reduce_zero_label"]:
            labels = np.where(labels == UNLABELLED, labels, labels - 1)  # 0 wraps round to 255
        results["gt_seg_map"] = draw_marks(labels, results["marks"])
        results["seg_fields"].append("gt_seg_map")
        return results
