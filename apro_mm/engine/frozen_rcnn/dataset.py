"""A data set of fixed views, whose features are computed once."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from mmengine.dist import barrier, get_dist_info
from mmengine.registry import DATASETS, FUNCTIONS
from torch import Tensor
from torch.utils.data import Dataset

from apro_mm.data.annotations import class_names, ordered_categories
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import checked_size, read_rgb
from apro_mm.data.masks import check_masks
from apro_mm.data.plurals import counted
from apro_mm.data.views import boxed_images, plan_views, suited_scale
from apro_mm.engine.frozen_rcnn.cache import FeatureCache
from apro_mm.engine.frozen_rcnn.trainer import FrozenRCNNTrainer
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.models.frozen_rcnn.example_files import packed, unpacked
from apro_mm.models.frozen_rcnn.examples import Example, make_example
from apro_mm.models.frozen_rcnn.length import suited_length
from apro_mm.progress import progress_bar
from apro_mm.workers import in_threads


@FUNCTIONS.register_module()
def collate_examples(examples: Sequence[Example]) -> dict[str, Any]:
    return dict(inputs=list(examples), data_samples=None)


@DATASETS.register_module()
class CachedViews(Dataset):
    """Crops of a COCO-format set, with their frozen features. It goes with `CachedViewsLoop`.

    Args:
        views: How many. By default, what suits the set on a CPU.
        use_masks: Whether an object that has a mask learns from it.
        cache_gb: The most that is kept on disk. Other views are computed each time that they come.
    """

    def __init__(
        self,
        ann_file: str,
        data_prefix: dict[str, str] | None = None,
        data_root: str = "",
        views: int | None = None,
        use_masks: bool = False,
        cache_gb: float = 20,
    ) -> None:
        self.ann_file = Path(data_root, ann_file)
        self.folder = Path(data_root, (data_prefix or {}).get("img", ""))
        coco = read_coco(self.ann_file)
        if use_masks:
            check_masks(coco, self.ann_file)
        self.categories, self.metainfo = ordered_categories(coco), dict(classes=class_names(coco))
        self.images = [
            image if use_masks else image._replace(masks=[None] * len(image.masks))
            for image in boxed_images(coco)
        ]
        if not any(len(image.boxes) for image in self.images):
            raise InputError(f"{self.ann_file}: there is no box to learn from")
        scale = suited_scale(self.images)
        count = views or suited_length(self.images, scale, on_gpu=False).views
        self.views = plan_views(self.images, scale, count)
        self.limit = cache_gb * 1e9

    def __len__(self) -> int:
        return len(self.views)

    def __getitem__(self, index: int) -> Example:
        stored = self.cache.read(self.keys[index])
        if stored is None:
            stored = self._computed(index, self.pixels_of(index))
            self.cache.write(self.keys[index], stored)
        return unpacked(stored, self.model.network.scale.device)

    def get_data_info(self, index: int) -> dict[str, str]:
        return dict(img_path=str(self.folder / self.images[self.views[index].image].file_name))

    def pixels_of(self, index: int) -> np.ndarray:
        return read_rgb(self.get_data_info(index)["img_path"])

    def attach(self, model: FrozenRCNNTrainer, folder: Path) -> None:
        """Takes the model whose features these are, and the cache's folder."""
        rank, ranks = get_dist_info()
        self.model, digest_of = model, lru_cache(None)(self._digest_of)
        self.keys = [
            hashlib.sha256(digest_of(view.image) + repr(view).encode()).hexdigest()[:32]
            for view in self.views
        ]
        if rank == 0:
            FeatureCache.keep_only(folder, set(self.keys), self.limit)
        barrier()
        self.cache = FeatureCache(folder, self.limit, ranks)
        barrier()

    def fill_cache(self) -> None:
        """Each rank computes its share of what is missing, with a view on each core."""
        rank, ranks = get_dist_info()
        own = [
            i for i in range(rank, len(self), ranks) if not self.cache.path(self.keys[i]).exists()
        ]
        by_image = groupby(sorted(own, key=self._image_of), self._image_of)
        tasks = (
            (index, rgb)
            for _, group in by_image
            for indices in [list(group)]
            for rgb in [self.pixels_of(indices[0])]
            for index in indices
        )
        if own:
            _ = self.model.pretrained  # or each thread would load it
        results = in_threads(self._keep, tasks, self.model.network.scale.device)
        bar = progress_bar(
            results, "Computing features", len(own), unit="view", disable=not own or rank > 0
        )
        for kept, had_room in enumerate(bar):
            if not had_room:
                logger.warning(
                    f"The feature cache is full, so {counted(len(own) - kept, 'view')} will be "
                    "computed anew at each use, which is slow. Free some disk, or raise --cache-gb."
                )
                break
        results.close()
        barrier()

    def _image_of(self, index: int) -> int:
        return self.views[index].image

    def _keep(self, task: tuple[int, np.ndarray]) -> bool:
        return self.cache.write(self.keys[task[0]], self._computed(*task))

    def _computed(self, index: int, rgb: np.ndarray) -> dict[str, Tensor]:
        view, sam = self.views[index], self.model.pretrained.sam
        return packed(
            make_example(rgb, self.images[view.image], view, self.model.network.encoder, sam)
        )

    def _digest_of(self, index: int) -> bytes:
        """Of all that decides an image's examples."""
        image = self.images[index]
        checked_size(path := self.folder / image.file_name, (image.width, image.height))
        labels = [image.boxes.tolist(), image.labels.tolist(), image.crowds.tolist(), image.masks]
        digest = hashlib.sha256(json.dumps([self.model.fingerprint, labels]).encode())
        digest.update(path.read_bytes())
        return digest.digest()
