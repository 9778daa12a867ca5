"""Figures in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from apro_mm.data.plurals import counted
from apro_mm.data.scoring.average_precision import COCO_CAP

FEW_OBJECTS = 30
TITLES = dict(
    objects="Objects",
    mask_ap="Mask AP",
    mask_ap50="Mask AP50",
    box_ap="Box AP",
    box_ap50="Box AP50",
    recall="Recall",
    pixels="Pixels",
    iou="IoU",
)


def in_words(metrics: Mapping[str, Any], origin: str) -> list[str]:
    """`origin` follows the number of images, as in "12 images of val.json"."""
    if "miou" in metrics:
        figures = f"mIoU {metrics['miou']:.1f}; {metrics['accuracy']:.1f}% of the pixels are right"
        return [f"On {counted(metrics['images'], 'image')} {origin}: {figures}."]
    what = (
        f"{counted(metrics['images'], 'image')} {origin} ({counted(metrics['objects'], 'object')})"
    )
    lines, best = [f"On {what}: {_precisions(metrics)}."], metrics["best_threshold"]
    if metrics["uncapped"]:
        lines.append(
            f"COCO counts only {COCO_CAP} objects of a class in an image, and some have more. "
            f"With all of them: {_precisions(metrics['uncapped'])}."
        )
    if metrics["mask_ap"] is None:
        lines.append("There is no mask AP, as not every object has a mask.")
    if best["f1"]:
        lines.append(
            f"With --min-score {best['min_score']:g}, which does best here, the recall is "
            f"{best['recall']:.0f}%: it finds that share of the objects, and "
            f"{best['precision']:.0f}% of what it finds is right."
        )
    else:
        lines.append("The recall is 0%: no --min-score finds any of the objects.")
    if metrics["truth_is_model_labelled"]:
        lines.append("The truth is model-labelled, so this is agreement with that model.")
    if metrics["objects"] < FEW_OBJECTS:
        lines.append("So few objects give only rough figures.")
    return lines


def _precisions(figures: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{kind} AP {figures[f'{kind}_ap']:.1f} (AP50 {figures[f'{kind}_ap50']:.1f})"
        for kind in ("mask", "box")
        if figures[f"{kind}_ap"] is not None
    )


def table_of(groups: Mapping[str, Mapping[str, Any]], title: str) -> list[list[str]]:
    """A row of titles, and a row for each group. A column with no figure is left out."""
    names = [name for name in TITLES if any(each.get(name) is not None for each in groups.values())]
    rows = [[group, *(_cell(each[name]) for name in names)] for group, each in groups.items()]
    return [[title, *(TITLES[name] for name in names)], *rows]


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.1f}"


def as_text(table: list[list[str]]) -> str:
    """Names come last, where their length and their script cannot upset the columns."""
    return "\n".join(
        "".join(f"{cell:>11}" for cell in cells) + f"  {name if name.isprintable() else repr(name)}"
        for name, *cells in table
    )
