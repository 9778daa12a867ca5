"""Writing the output from the results that wait in the progress folder."""

from __future__ import annotations

import json
import tempfile
from collections import Counter

from apro_mm.data.annotations import Record, annotations_by_image
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.errors import InputError
from apro_mm.workflows.labelling.options import LabelOptions
from apro_mm.workflows.labelling.progress import Progress


def write_results(request: LabelOptions, boxes: BoxSet, progress: Progress) -> str:
    """Returns a summary. Results are spooled, as boxes need not be in their images' order."""
    groups = annotations_by_image([a for a in boxes.coco["annotations"] if not request.keeps(a)])
    starts, outcomes = {}, Counter[str]()
    with tempfile.TemporaryFile(dir=progress.path) as spool:
        for place, image in enumerate(boxes.coco["images"]):
            if not (group := groups.get(image["id"])):
                continue
            if (results := progress.result(place, len(group))) is None:
                raise InputError(f"{progress.path} lacks results; all ranks must share that folder")
            for annotation, result in zip(group, results, strict=True):
                starts[annotation["id"]] = spool.tell()
                spool.write(json.dumps(result).encode() + b"\n")
                outcomes[result["outcome"]] += 1

        def result_for(annotation: Record) -> Record:
            spool.seek(starts[annotation["id"]])
            return json.loads(spool.readline())

        summary = request.write(
            boxes,
            lambda annotation: result_for(annotation)["fields"],
            outcomes,
            lambda annotation: result_for(annotation).get("others", []),
        )
    progress.remove()
    return summary
