"""The file that the review page saves."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from apro_mm.data.annotations import Record
from apro_mm.data.files import blaming, number, read_json, whole_number
from apro_mm.errors import InputError

DECISIONS_FORMAT = 1
# For each action, what an annotation's `mask_review` then says.
REVIEWS = dict(accept="accepted", reject="rejected", clicks="clicked")

Click = tuple[float, float, bool]  # x, y, and whether it is in the object


class Origin(NamedTuple):
    """The COCO file that a page shows, and a digest of the masks that it had."""

    masks: str
    run: str


class Decision(NamedTuple):
    """`segmentation` is the candidate that was shown."""

    action: str
    segmentation: Record | list | None
    clicks: list[Click]


def read_decisions(path: Path) -> tuple[Origin, dict[str, Decision]]:
    """By the text of each annotation's id."""
    content = read_json(path)
    if not isinstance(content, dict) or content.get("kind") != "decisions":
        raise InputError(f"{path}: not the decisions that a review page saved")
    if content.get("format") != DECISIONS_FORMAT:
        raise InputError(f"{path} has format {content.get('format')!r}; upgrade apro-mm")
    decisions = {}
    with blaming(path, "its header"):
        origin, listed = (
            Origin(str(content["masks"]), str(content["run"])),
            list(content["decisions"]),
        )
    for index, each in enumerate(listed):
        with blaming(path, f"decisions[{index}]"):
            key = str(
                whole_number(each["id"], "id") if isinstance(each["id"], float) else each["id"]
            )
            if key in decisions:
                raise ValueError(f"id {key} is decided twice")
            decisions[key] = _decision(each)
    return origin, decisions


def _decision(record: Record) -> Decision:
    if (action := record["action"]) not in REVIEWS:
        raise ValueError(f"action is one of {', '.join(REVIEWS)}, got {action!r}")
    clicks = list(map(_click, record["clicks"])) if action == "clicks" else []
    if action == "clicks" and not clicks:
        raise ValueError("it has no clicks")
    return Decision(action, None if action == "reject" else record.get("segmentation"), clicks)


def _click(point: Any) -> Click:
    if not isinstance(point, list) or len(point) != 3 or point[2] not in (True, False):
        raise ValueError(f"a click is [x, y, true or false], got {point!r}")
    return number(point[0], "x"), number(point[1], "y"), bool(point[2])
