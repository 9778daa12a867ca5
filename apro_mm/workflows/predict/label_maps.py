"""The outputs of a model that was trained on marks."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm.calls import Report, refuse
from apro_mm.data.annotations import Record
from apro_mm.data.images import read_label_png
from apro_mm.data.label_map import LabelMap
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.plurals import counted
from apro_mm.inference.models import SemanticModel
from apro_mm.workflows.label_folder import OVERLAY_SIDE, LabelFolder
from apro_mm.workflows.predict.options import PredictOptions
from apro_mm.workflows.predict.outputs import Outputs, Picture, counting


class LabelMapOutputs(Outputs):
    def __init__(self, model: SemanticModel, options: PredictOptions, folder: OutputFolder) -> None:
        reason = "is for a model that was trained on boxes"
        refuse(reason, ann=options.ann, polygons=options.polygons, to=options.to)
        self.model, self.folder = model, folder

    def begin(self, files: dict[str, Path]) -> None:
        out = self.folder.path
        self.folder.check([*LabelFolder(out).files(files), out / "counts.csv"], files.values())

    def predict(self, picture: Picture, rgb: np.ndarray) -> tuple[Record, Image.Image]:
        found = self.model.predict(rgb)
        found.save(self._file(picture))
        counts = np.bincount(found.labels.ravel(), minlength=len(found.class_names))
        return dict(counts=counts.tolist()), self._drawn(picture, rgb, found)

    def redraw(self, picture: Picture, rgb: np.ndarray, result: Record) -> Image.Image:
        found = LabelMap(read_label_png(self._file(picture)), self.model.class_names)
        return self._drawn(picture, rgb, found)

    def finish(self, results: Iterable[tuple[Picture, Record]]) -> Report:
        out, staged, names = self.folder.path, self.folder.staged(), self.model.class_names
        count = sum(1 for _ in counting(staged / "counts.csv", names, results))
        LabelFolder(staged).write_classes(names)
        self.folder.commit()
        summary = (
            f"Labelled {counted(count, 'image')}. See {out / 'labels'}, counts.csv and overlays/."
        )
        return Report(summary, out, dict(images=count))

    def _file(self, picture: Picture) -> Path:
        name = picture.name if picture.frame is None else f"{picture.name}/{picture.frame:06}"
        return LabelFolder(self.folder.staged(picture.key)).files_of(name)[0]

    @staticmethod
    def _drawn(picture: Picture, rgb: np.ndarray, found: LabelMap) -> Image.Image:
        """A frame has no legend, whose width would change from one to the next."""
        return found.draw(rgb, OVERLAY_SIDE, legend=picture.frame is None)
