"""The note at the start of `label`'s COCO file: where the images are, and what made the masks."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.seals import BLANK_SEAL

KEY, FORMAT = "apro_mm", 1
START = re.compile(rf'\s*\{{\s*"{KEY}"\s*:\s*')


def with_provenance(coco: Record, file: Path, images: Path, **facts: str | None) -> Record:
    """The images' folder is noted twice, so that the file may move with it or without it."""
    folder = os.path.abspath(images)
    places = [Path(os.path.relpath(folder, os.path.abspath(file.parent))).as_posix(), folder]
    others = {name: part for name, part in coco.items() if name != KEY}
    return {KEY: dict(format=FORMAT, seal=BLANK_SEAL, images=places, **facts), **others}


def remembered_images(file: Path) -> Path | None:
    """The folder that a file of `label`'s names, if its first image is still there."""
    with suppress(OSError, ValueError, KeyError, TypeError), file.open("rb") as opened:
        start = opened.read(2**16).decode(errors="ignore")
        if match := START.match(start):
            note, _ = json.JSONDecoder().raw_decode(start, match.end())
            first = re.search(r'"file_name"\s*:\s*("(?:[^"\\]|\\.)*")', start)
            name = json.loads(first[1]) if first else ""
            folders = (Path(os.path.normpath(file.parent / each)) for each in note["images"])
            return next((folder for folder in folders if (folder / name).exists()), None)
    return None
