"""Telling the user whether training worked."""

from __future__ import annotations

from apro_mm.calls import Report
from apro_mm.data.annotations import annotations_by_image
from apro_mm.data.drawing import contact_sheet
from apro_mm.data.files import write_json
from apro_mm.data.pictures import save_picture
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.data.scoring.instances import InstanceScores
from apro_mm.data.work_dir import WorkDir
from apro_mm.inference.models import InstanceModel
from apro_mm.workflows.evaluate.predicting import predict_set
from apro_mm.workflows.evaluate.summary import in_words
from apro_mm.workflows.train.boxes import with_images
from apro_mm.workflows.train.splitting import Splits

SHEET_IMAGES, SHEET_SIDE = 12, 480
MOST_SCORED = 200  # images, so that scoring never outlasts training
POOR_AP50 = 40


def verdict(model: InstanceModel, run: WorkDir, splits: Splits) -> Report:
    """Scores the model, and writes metrics.json and a sheet of its predictions."""
    whole = splits.val or splits.train
    scored = _evenly(whole, MOST_SCORED if splits.val else SHEET_IMAGES)
    shown = {image["id"] for image in _evenly(scored, SHEET_IMAGES).coco["images"]}
    results, samples = predict_set(model, scored, shown)
    scores = InstanceScores(scored.coco, results)
    metrics = scores.metrics()
    metrics["on_training_images"] = splits.val is None
    write_json(run.metrics, metrics)
    least = scores.best["min_score"]
    pictures = [
        (name, found[found.scores >= least].draw(scored.folder / name, SHEET_SIDE))
        for name, found in samples.items()
    ]
    save_picture(run.sheet, contact_sheet(pictures))
    lines = in_words(metrics, splits.title or "that it was trained on, which flatters it")
    if splits.val and len(scored.coco["images"]) < len(whole.coco["images"]):
        lines.append("Those are some of the images; `apro-mm evaluate` scores them all.")
    if ((metrics["uncapped"] or metrics)["box_ap50"] or 0) < POOR_AP50:
        lines.append(
            "Warning: this model is poor. See with `apro-mm check` that the boxes are read rightly "
            "and that every object has one. Then add images, or train on with --minutes."
        )
    lines.append(f"The model is {run.model}. {run.sheet.name} beside it shows what it finds.")
    if cached := sum(path.stat().st_size for path in run.cache.glob("*")):
        lines.append(
            f"{run.cache} ({cached / 1e9:.1f} GB) only serves training on, and may be deleted."
        )
    return Report("\n".join(lines), run.path, metrics)


def _evenly(boxes: BoxSet, most: int) -> BoxSet:
    """At most this many of its images. If some must go, those without a box go first."""
    ids = [image["id"] for image in boxes.coco["images"]]
    if len(ids) > most:
        ids = list(annotations_by_image(boxes.coco["annotations"]))
    count = min(most, len(ids))
    return with_images(boxes, {ids[index * len(ids) // count] for index in range(count)})
