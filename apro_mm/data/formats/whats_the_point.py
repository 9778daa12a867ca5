"""Clicks in What's the Point's JSON (Bearman et al., ECCV 2016)."""

from __future__ import annotations

from pathlib import Path

from apro_mm.data.files import blaming, read_json, whole_number
from apro_mm.data.marks.strokes import Mark, checked_point
from apro_mm.errors import InputError


def read_clicks(path: str | Path, num_classes: int) -> dict[str, list[Mark]]:
    """A What's-the-Point file: the clicks of many images, by the stem of each image's name."""
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected an object that maps image names to lists of points")
    clicks = {}
    for stem, records in content.items():
        with blaming(path, f"image {stem!r}"):
            if not isinstance(records, list) or not all(isinstance(r, dict) for r in records):
                raise ValueError("expected a list of points, each with x, y and cls")
            clicks[stem.strip()] = marks = [
                Mark(whole_number(r["cls"], "cls"), [checked_point(r["x"], r["y"])])
                for r in records
            ]
            for mark in marks:
                if not 0 <= mark.label < num_classes:
                    raise ValueError(f"cls is {mark.label}, but there are {num_classes} classes")
    return clicks
