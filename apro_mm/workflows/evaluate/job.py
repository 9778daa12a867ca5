"""Scoring objects or label maps against the truth."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from apro_mm.calls import Report, refuse
from apro_mm.data.annotations import Record, is_ignored, ordered_categories
from apro_mm.data.files import write_json
from apro_mm.data.formats.coco_results import read_results
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import check_masks
from apro_mm.data.names import class_index
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.reading.boxes import BoxSet, load_boxes
from apro_mm.data.scoring.instances import InstanceScores
from apro_mm.data.scoring.pixels import confusion_of, pixel_metrics
from apro_mm.data.work_dir import WorkDir
from apro_mm.errors import InputError
from apro_mm.inference.loading import load_model
from apro_mm.inference.models import InstanceModel, SemanticModel
from apro_mm.log import logger
from apro_mm.progress import progress_bar
from apro_mm.workflows.evaluate.instance_page import instance_sections
from apro_mm.workflows.evaluate.markup import MOST_PICTURES, write_page
from apro_mm.workflows.evaluate.options import EvaluateOptions
from apro_mm.workflows.evaluate.pixel_page import error_picture, pixel_sections
from apro_mm.workflows.evaluate.summary import as_text, in_words, table_of
from apro_mm.workflows.full_masks import label_maps, read_full_masks


def run_evaluation(options: EvaluateOptions) -> Report:
    """Writes metrics.json and report.html."""
    output = OutputFolder(options.out, options.model and WorkDir(options.model).model_digests())
    inputs = filter(None, [options.ann, options.results, options.classes])
    output.check([options.metrics_file, options.page], inputs)
    with output.locked():
        return _evaluate(options, output)


def _evaluate(options: EvaluateOptions, output: OutputFolder) -> Report:
    model = load_model(options.model, options.device) if options.model else None
    if isinstance(model, SemanticModel):
        metrics, sections = _score_label_maps(model, options)
    else:
        metrics, sections = _score_objects(model, options, output)
    lines = in_words(metrics, f"of {options.ann}")
    tables = [table_of(metrics["classes"], "Class")]
    if "sizes" in metrics:
        tables.append(table_of(metrics["sizes"], "Size"))
    write_json(output.staged() / options.metrics_file.name, metrics)
    page = output.staged() / options.page.name
    write_page(page, str(options.model or options.results), lines, tables, sections)
    output.commit()
    files = f"See {options.page} and metrics.json."
    return Report(
        "\n\n".join([*map(as_text, tables), "\n".join([*lines, files])]), options.out, metrics
    )


def _score_objects(
    model: InstanceModel | None, options: EvaluateOptions, output: OutputFolder
) -> tuple[dict[str, Any], list[str]]:
    reading = options.classes, options.format, options.split, options.strict
    boxes = load_boxes(
        options.ann, options.images, *reading, usual_split="val", decodes=True
    ).logged()
    truth = boxes.coco
    if all(map(is_ignored, truth["annotations"])):
        raise InputError(f"{options.ann}: there is no box to score against")
    check_masks(truth, options.ann)
    if model is not None:
        ids = _adopt_classes(truth, model.categories)
        results = _predictions(model, boxes, list(ids.values()), output)
    else:
        assert options.results is not None
        results, categories = read_results(options.results, truth)
        ids = _adopt_classes(truth, list(categories))
        results = [dict(each, category_id=ids[each["category_id"]]) for each in results]
    scores = InstanceScores(truth, results)
    return scores.metrics(), instance_sections(scores, boxes.folder)


def _predictions(
    model: InstanceModel, boxes: BoxSet, category_ids: list[int | str], output: OutputFolder
) -> list[Record]:
    def predict_one(path: Path, image_id: int | str, folder: Path) -> list[Record]:
        return model.predict(path, min_score=0).to_coco(image_id, category_ids)

    results = []
    for image in progress_bar(boxes.coco["images"], "Scoring", unit="image"):
        path = boxes.folder / image["file_name"]
        key = output.key(repr([image["id"], category_ids]), path)
        results += output.result(key, partial(predict_one, path, image["id"]))
    return results


def _adopt_classes(truth: Record, categories: Sequence[Record]) -> dict[int | str, int | str]:
    """The truth's id for each of these, by name. The truth gains those that it lacks."""
    known = ordered_categories(truth)
    names, ids = [category["name"] for category in known], {}
    spare = max((each["id"] for each in known if isinstance(each["id"], int)), default=0)
    for category in categories:
        try:
            ids[category["id"]] = known[class_index(category["name"], names)]["id"]
        except ValueError:
            ids[category["id"]] = spare = spare + 1
            truth["categories"].append(dict(category, id=spare))
    used = {each["category_id"] for each in truth["annotations"]}
    unknown = [each["name"] for each in known if each["id"] in used - set(ids.values())]
    if len(unknown) == len(used):
        own = ", ".join(category["name"] for category in categories)
        raise InputError(
            f"the truth's classes ({', '.join(unknown)}) are none of the model's ({own})"
        )
    if unknown:
        logger.warning(
            f"The model lacks these classes, which count as missed: {', '.join(unknown)}."
        )
    return ids


def _score_label_maps(
    model: SemanticModel, options: EvaluateOptions
) -> tuple[dict[str, Any], list[str]]:
    reason = "is for a model that was trained on boxes"
    refuse(reason, classes=options.classes, format=options.format, split=options.split)
    names = model.class_names
    truth = read_full_masks(options.ann, options.images, names, [options.out])
    total, count = np.zeros((len(names), len(names)), np.int64), 0
    worst: list[tuple[float, str, str]] = []
    for image, labels in progress_bar(label_maps(truth, are_full=True), "Scoring", unit="image"):
        rgb = read_rgb(image.path)
        found = model.predict(rgb).labels
        confusion = confusion_of(labels, found, len(names))
        total, count = total + confusion, count + 1
        wrong = 1 - confusion.trace() / max(confusion.sum(), 1)
        if len(worst) < MOST_PICTURES or wrong > worst[-1][0]:
            entry = wrong, image.name, error_picture(rgb, (labels != found) & (labels < len(names)))
            worst = heapq.nlargest(MOST_PICTURES, [*worst, entry])
    if not total.any():
        raise InputError(f"{options.ann}: there is no labelled pixel to score against")
    return pixel_metrics(total, names, count), pixel_sections(total, names, worst)
