"""What `load_model` gives, whichever kind of model it finds."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from apro_mm.data.annotations import Record
from apro_mm.data.drawing import shrunk
from apro_mm.data.images import ImageLike, as_rgb
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.label_map import LabelMap
from apro_mm.errors import InputError

MIN_SCORE = 0.3


class TrainedModel:
    """`categories` are the user's, with their ids, in the order of the model's classes."""

    categories: list[Record]

    @property
    def class_names(self) -> list[str]:
        return [category["name"] for category in self.categories]

    @property
    def category_ids(self) -> list[int | str]:
        return [category["id"] for category in self.categories]


class InstanceModel(TrainedModel, ABC):
    """A model that was trained on boxes."""

    def predict(self, image: ImageLike, min_score: float = MIN_SCORE) -> InstanceMasks:
        """The objects in a path, a PIL image, or RGB [H, W, 3] of uint8, the surest first."""
        if not 0 <= min_score <= 1:
            raise InputError(f"min_score must be from 0 to 1, got {min_score}")
        return self._find(as_rgb(image), min_score)

    @abstractmethod
    def _find(self, rgb: np.ndarray, min_score: float) -> InstanceMasks: ...


class SemanticModel(TrainedModel, ABC):
    """A model that was trained on clicks or strokes."""

    def predict(self, image: ImageLike) -> LabelMap:
        """The class of each pixel of a path, a PIL image, or RGB [H, W, 3] of uint8."""
        rgb = as_rgb(image)
        return LabelMap(self._labels(rgb).astype(np.uint8), self.class_names, shrunk(rgb))

    @abstractmethod
    def _labels(self, rgb: np.ndarray) -> np.ndarray: ...
