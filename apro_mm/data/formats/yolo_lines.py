"""What the numbers on YOLO's lines are. One line seldom tells, so the whole set decides."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from apro_mm.data.annotations import Record
from apro_mm.data.reading.shapes import (
    fits,
    from_centre,
    from_corners,
    overhang,
    polygon_fields,
    rounded,
    scaled,
)

FARTHEST = 2  # a box may overhang its image, but larger values are pixels by mistake
CHOICE = "Say which with --format yolo-boxes or --format yolo-polygons"

Values = Sequence[float]


class Layout(NamedTuple):
    """How to read every line of a set.

    Attributes:
        box_first: Whether every line starts with a box, however long it is.
        after_box: What follows a box: "score", "track_id", or both.
        after_polygon: The same for a polygon.
    """

    box_first: bool = False
    after_box: tuple[str, ...] = ("score",)
    after_polygon: tuple[str, ...] = ()


def fields_of(line: str) -> list[str]:
    """Commas separate the fields, unless there are enough without them: then they are decimal."""
    fields = re.findall(r"[^\s;\"\ufeff]+", line.partition("#")[0])
    if len(fields) >= 5:
        return [field.strip(",").replace(",", ".") for field in fields if field != ","]
    return " ".join(fields).replace(",", " ").split()


def layout_of(lines: Sequence[Values], reading: str, has_keypoints: bool) -> Layout:
    """`lines` lack their class. If two readings are possible, a ValueError names them."""
    long = [line for line in lines if len(line) > 6]
    if reading == "boxes" or (not reading and (has_keypoints or _have_visibility(long))):
        return Layout(box_first=True, after_box=())
    sixes = [line for line in lines if len(line) == 6]
    if reading != "polygons":
        _refuse_keypoints(long)
        if not long and _end_in_first_track(sixes):
            raise ValueError(f"is a line a box, a score and track id 1, or a triangle? {CHOICE}")
    after_box = _after_box([line for line in lines if len(line) in (4, 5)])
    if reading != "polygons" and _end_in_track_ids(sixes):
        after_box = ("score", "track_id")
    return Layout(False, after_box, _after_polygon(long, reading))


def _after_box(lines: Sequence[Values]) -> tuple[str, ...]:
    fives = [line for line in lines if len(line) == 5]
    if _fit_better(fives, [from_centre(line[1:]) for line in fives]):
        raise ValueError("does the score come second? YOLO has class, x, y, width, height, score")
    if len(lines) > 2 and _fit_better(lines, [from_corners(line[:4]) for line in lines]):
        raise ValueError("are these two corners? YOLO has the centre, the width and the height")
    if _end_in_track_ids(fives):
        return ("track_id",)
    if any(not 0 <= line[4] <= 1 and max(line[:4]) < FARTHEST for line in fives):
        raise ValueError(
            "the number after a box is no score and no track id. Is it an angle? To ignore it, "
            "use --format yolo-boxes"
        )
    return ("score",)


def _fit_better(lines: Sequence[Values], others: Sequence[Values]) -> bool:
    """Whether most boxes overhang as YOLO has them, and all fit when read the other way."""
    overhanging = sum(overhang(from_centre(line[:4]), 1, 1) > 0.02 for line in lines)
    return overhanging > len(lines) / 2 and all(fits(box, 1, 1) for box in others)


def _after_polygon(lines: Sequence[Values], reading: str) -> tuple[str, ...]:
    if lines and all(len(line) % 2 for line in lines):
        return ("track_id",) if _end_in_track_ids(lines) else ("score",)
    if _end_in_track_ids(lines):
        return ("score", "track_id")
    if not reading and len(lines) > 1 and _end_in_first_track(lines) and _end_apart(lines):
        raise ValueError(
            "do the lines end in a score and track id 1, or at the image's lower edge? Remove "
            "the ids, or use --format yolo-polygons"
        )
    return ()


def _end_in_track_ids(lines: Sequence[Values]) -> bool:
    are_whole = all(line[-1] % 1 == 0 and max(line[:-1]) < FARTHEST for line in lines)
    return are_whole and any(line[-1] >= FARTHEST for line in lines)


def _end_in_first_track(lines: Sequence[Values]) -> bool:
    return bool(lines) and all(line[-1] == 1 and 0 < line[-2] <= 1 for line in lines)


def _end_apart(lines: Sequence[Values]) -> bool:
    """Whether some polygon has no other point near the lower edge."""
    return any(max(line[1:-2:2]) < 0.9 for line in lines)


def _have_visibility(lines: Sequence[Values]) -> bool:
    """A pose is a box, then x, y and 0, 1 or 2 for each keypoint."""
    if len({len(line) for line in lines}) != 1 or (len(lines[0]) - 4) % 3:
        return False
    flags = {flag for line in lines for flag in line[6::3]}
    # With one keypoint, the last number could be a track id too. It is a box either way.
    return flags <= {0, 1, 2} and any(value % 1 for line in lines for value in line[:4])


def _refuse_keypoints(lines: Sequence[Values]) -> None:
    """Keypoints lie in their box. Its width and height, taken for a point, seldom do."""
    if len({len(line) for line in lines}) != 1:
        return
    sizes_outside = sum(not _is_in_box(line[2:4], line) for line in lines)
    for step in (2, 3):
        starts = range(4, len(lines[0]) - step + 1, step)
        inside = sum(all(_is_in_box(line[i : i + 2], line) for i in starts) for line in lines)
        is_possible = len(starts) > 1 and (len(lines[0]) - 4) % step <= 1
        if is_possible and inside >= 0.9 * len(lines) and sizes_outside > len(lines) / 2:
            raise ValueError(f"is a line a box and its keypoints, or a polygon? {CHOICE}")


def _is_in_box(point: Values, box: Values) -> bool:
    is_hidden = not any(point)
    return is_hidden or all(abs(point[axis] - box[axis]) <= 0.55 * box[axis + 2] for axis in (0, 1))


def annotation_fields(values: Values, layout: Layout, width: int, height: int) -> Record:
    """`bbox` in pixels, and what else the line says."""
    is_box = len(values) >= 4 and (layout.box_first or len(values) <= 4 + len(layout.after_box))
    after_polygon = layout.after_polygon if len(values) > 6 else ()  # a triangle has no room
    names = layout.after_box if is_box else after_polygon
    end = 4 if is_box else len(values) - len(names)
    if end < 4 or end % 2:
        raise ValueError(
            f"expected a class, then x, y, width and height or a polygon; got {len(values) + 1} "
            "values"
        )
    if abs(farthest := max(values[:end], key=abs)) >= FARTHEST:
        raise ValueError(
            f"coordinates must be fractions of the image's size, not pixels; got {farthest:g}"
        )
    pixels = scaled(values[:end], width, height)
    others: Record = dict(zip(names, values[end:], strict=False))
    if "track_id" in others:
        others["track_id"] = int(others["track_id"])
    if not is_box:
        return dict(polygon_fields(pixels), **others)
    return dict(bbox=rounded(from_centre([*pixels[:2], abs(pixels[2]), abs(pixels[3])])), **others)
