"""DOTA's text files: a file an image, and a line a turned box."""

from __future__ import annotations

import re

from apro_mm.data.annotations import Record
from apro_mm.data.files import number, read_text
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.shapes import box_round
from apro_mm.data.reading.source import Source

HEADER = re.compile(r"\W*(imagesource|gsd|acquisition dates)\s*:|\s*#", re.I)


def recognises(start: str) -> bool:
    lines = [line for line in start.splitlines()[:5] if not line.lstrip().startswith("#")]
    return any(HEADER.match(line) or _is_object(line) for line in lines)


def _is_object(line: str) -> bool:
    fields = _fields(line.partition("#")[0])
    is_number = [bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|nan", f, re.I)) for f in fields[:9]]
    return is_number == [True] * 8 + [False]


def _fields(line: str) -> list[str]:
    """Commas separate the fields, unless there are enough without them: then they are decimal."""
    fields = re.findall(r'[^\s;"\ufeff]+', line)
    if len(fields) < 9:
        return " ".join(fields).replace(",", " ").split()
    return [f.strip(",").replace(",", ".") for f in fields[:8]] + [f.strip(",") for f in fields[8:]]


def read(source: Source) -> Record:
    boxes = Collector(source)
    for key, path in source.each_file():
        with boxes.image_record(path):
            lines = read_text(path).splitlines()
            boxes.add_image(key)
            for index, line in enumerate(lines, 1):
                if not HEADER.match(line) and (fields := _fields(line)):
                    with boxes.box_record(f"line {index}"):
                        _add_object(boxes, fields)
    return boxes.finish()


def _add_object(boxes: Collector, fields: list[str]) -> None:
    if len(fields) < 9:
        raise ValueError(f"expected four corners and a name; got {len(fields)} values")
    corners, words = [number(field, "a coordinate") for field in fields[:8]], fields[8:]
    others = dict(difficult=int(words.pop())) if len(words) > 1 and words[-1].isdecimal() else {}
    boxes.add_box(" ".join(words), box_round(corners), **others)
