"""All of a root's splits as one set, which goes out again split by split."""

from __future__ import annotations

import os
from pathlib import Path

from apro_mm.data.annotations import Record, ordered_categories
from apro_mm.data.folders import SPLITS, split_among
from apro_mm.data.formats import format_choices
from apro_mm.data.reading.boxes import BoxSet, load_boxes
from apro_mm.data.reading.discovery import OTHER_SPLITS, Search
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.errors import InputError


def load_split(
    ann: Path,
    images: Path | None,
    classes: Path | None,
    format: str | None,
    split: str | None,
    strict: bool,
    decodes: bool = False,
) -> BoxSet:
    """As `load_boxes`, but `split` may also be "all"."""
    if split != "all":
        return load_boxes(ann, images, classes, format, split, strict, decodes=decodes)
    names = _splits_in(ann, images, classes, format)
    return _together(
        {
            each: load_boxes(ann, images, classes, format, each, strict, decodes=decodes)
            for each in names
        }
    )


def _together(sets: dict[str, BoxSet]) -> BoxSet:
    """Each image gains `split` and `name_in_split`. Ids that two splits share are given anew."""
    folder = Path(os.path.commonpath([os.path.abspath(each.folder) for each in sets.values()]))
    categories = _united([ordered_categories(each.coco) for each in sets.values()])
    coco: Record = dict(images=[], categories=list(categories.values()), annotations=[])
    renumbers = {
        section: len(ids := [r["id"] for s in sets.values() for r in s.coco[section]])
        > len(set(ids))
        for section in ("images", "annotations")
    }

    def append(section: str, record: Record) -> int | str:
        coco[section].append(
            record | (dict(id=len(coco[section]) + 1) if renumbers[section] else {})
        )
        return coco[section][-1]["id"]

    for split, own in sets.items():
        category_ids = {c["id"]: categories[c["name"]]["id"] for c in own.coco["categories"]}
        image_ids = {}
        for image in own.coco["images"]:
            name = ImageFolder(folder).name_of(own.folder / image["file_name"])
            fields = dict(
                file_name=name, split=split, name_in_split=_within(image["file_name"], split)
            )
            image_ids[image["id"]] = append("images", image | fields)
        for each in own.coco["annotations"]:
            links = dict(
                image_id=image_ids[each["image_id"]], category_id=category_ids[each["category_id"]]
            )
            append("annotations", each | links)
    notes = (note for each in sets.values() for note in each.warnings)
    return BoxSet(
        coco,
        folder,
        [path for each in sets.values() for path in each.label_files],
        "\n".join(each.summary for each in sets.values()),
        [note for note in dict.fromkeys(notes) if not note.startswith(OTHER_SPLITS)],
    )


def _splits_in(
    ann: Path, images: Path | None, classes: Path | None, format: str | None
) -> list[str]:
    faults = []
    for split in SPLITS:
        search = Search(
            ann, images, classes, format_choices()[format][0] if format else None, split
        )
        try:
            search.run()
        except InputError as error:
            faults.append(error)
        else:
            return [each for each in SPLITS if each in (split, *search.other_splits)]
    raise faults[0]


def _united(lists: list[list[Record]]) -> dict[str, Record]:
    """By name. A class that only a later split has keeps its id, if that is free."""
    categories: dict[str, Record] = {}
    taken: set[int | str] = set()
    for category in (each for listed in lists for each in listed):
        if category["name"] not in categories:
            if category["id"] in taken:
                category = dict(
                    category, id=1 + max(each for each in [0, *taken] if isinstance(each, int))
                )
            categories[category["name"]] = category
            taken.add(category["id"])
    return categories


def _within(name: str, split: str) -> str:
    """Without a folder that is named for the split, which the output has anyway."""
    *folders, last = name.split("/")
    return "/".join([*(each for each in folders if split_among([each]) != split), last])
