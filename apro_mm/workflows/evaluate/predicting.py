"""A model's results on a labelled set."""

from __future__ import annotations

from collections.abc import Collection

from apro_mm.data.annotations import Record
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.inference.models import InstanceModel
from apro_mm.progress import progress_bar


def predict_set(
    model: InstanceModel,
    boxes: BoxSet,
    shown: Collection[int | str] = (),
) -> tuple[list[Record], dict[str, InstanceMasks]]:
    """COCO results of any score, and by file name what was found in the images `shown`."""
    results, samples = [], {}
    for image in progress_bar(boxes.coco["images"], "Scoring", unit="image"):
        found = model.predict(boxes.folder / image["file_name"], min_score=0)
        results += found.to_coco(image["id"], model.category_ids)
        if image["id"] in shown:
            samples[image["file_name"]] = found
    return results, samples
