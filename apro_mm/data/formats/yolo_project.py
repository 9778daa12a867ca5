"""The files round YOLO's labels: lists of classes, and the data.yaml that names the splits."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from apro_mm.data.files import read_start, read_text
from apro_mm.data.folders import SPLITS, split_named, walk
from apro_mm.data.images import IMAGE_SUFFIXES
from apro_mm.data.names import YAML_SUFFIXES, read_class_names, read_yaml
from apro_mm.errors import AmbiguityError, InputError

NAME_FILES = ("classes.txt", "obj.names", "classes.names", "data.yaml", "data.yml", "dataset.yaml")
OTHER_NAME_FILES = ("_darknet.labels", "_classes.txt", "labels.txt")


class Listing(NamedTuple):
    """The images of one split, and the label files that they have."""

    images: list[Path]
    labels: list[Path]


def is_name_file(path: Path) -> bool:
    """By its name, unless it holds the labels of an image that is called classes.jpg."""
    return path.name.lower() in NAME_FILES and not re.match(
        r"\d+( [\d.]+){4}", read_start(path, 200)
    )


def find_class_names(ann: Path) -> Path | None:
    """Looks beside the labels, and in the two folders above them. The usual names come first."""
    listings = [{path.name.lower(): path for path in place.glob("*")} for place in _places(ann)]
    for present in listings:
        if found := [
            present[name] for name in NAME_FILES if name in present and is_name_file(present[name])
        ]:
            return found[0]
    for present in listings:
        found = sorted(path for name, path in present.items() if _lists_classes(name, path))
        if len({tuple(read_class_names(path).items()) for path in found}) > 1:
            listed = " and ".join(map(str, found))
            raise AmbiguityError(f"{listed} list different classes; choose with --classes")
        if found:
            return found[0]
    return None


def _places(ann: Path) -> list[Path]:
    folder = Path(os.path.abspath(ann if ann.is_dir() else ann.parent))
    return [folder, *folder.parents][:3]


def _lists_classes(name: str, path: Path) -> bool:
    if name.endswith(YAML_SUFFIXES):
        return isinstance(_settings(path).get("names"), list | dict)
    return name in OTHER_NAME_FILES or name.endswith((".names", ".labels"))


def _settings(path: Path) -> dict:
    """Nothing, for a YAML file that is broken or about something else."""
    try:
        content = read_yaml(path)
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}


def has_keypoints(near: Sequence[Path]) -> bool:
    """Whether the nearest YAML file that names the classes has a `kpt_shape`."""
    for start in near:
        if start.suffix.lower() in YAML_SUFFIXES:
            return "kpt_shape" in _settings(start)
    for place in (place for start in near for place in _places(start)):
        if projects := [s for path in yaml_files(place) if "names" in (s := _settings(path))]:
            return all("kpt_shape" in each for each in projects)
    return False


def yaml_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.[yY]*") if path.suffix.lower() in YAML_SUFFIXES)


def splits_in(project: Path) -> dict[str, list[str]]:
    """What a data.yaml gives for each split: folders of images, or files that list them."""
    splits = {}
    for key, value in _settings(project).items():
        entries = value if isinstance(value, list) else [value]
        if key.isalpha() and (split := split_named(key)):
            splits[split] = [e for e in entries if isinstance(e, str) and e not in ("", "null")]
    return {split: splits[split] for split in SPLITS if splits.get(split)}


def read_split(project: Path, split: str) -> Listing:
    here = Path(os.path.abspath(project.parent))
    stated_root = str(_settings(project).get("path") or "")
    images, labels = [], []
    for entry in splits_in(project)[split]:
        place: Path | None = Path(os.path.normpath(here / stated_root / entry))
        if not (stated_root and place and place.exists()):
            place = _found(f"{stated_root}/{entry}" if stated_root else entry, here, entry)
        if place is None:
            raise InputError(f"{project}: its {split} split, {entry}, is not there")
        listing = _folder_listing(place) if place.is_dir() else read_image_list(place)
        images += listing.images
        labels += listing.labels
    return Listing(sorted(set(images)), sorted(set(labels)))


def _found(stated: str, here: Path, shortest: str) -> Path | None:
    """Paths are often of another machine, or start with dots that Roboflow does not mean.

    So the longest end of the path that is in this folder comes first, then the path as it is.
    """
    parts = [part for part in stated.replace("\\", "/").split("/") if part not in ("", ".", "..")]
    ends = [here.joinpath(*parts[start:]) for start in range(len(parts))]
    as_stated = [Path(os.path.normpath(here / each)) for each in (stated, shortest)]
    # A bare "images" is too little to go by while the stated path may be right.
    return next((path for path in [*ends[:-1], *as_stated, *ends[-1:]] if path.exists()), None)


def _folder_listing(folder: Path) -> Listing:
    labels = _label_place(folder)
    return Listing(
        walk(folder, IMAGE_SUFFIXES), walk(labels if labels.is_dir() else folder, [".txt"])
    )


def read_image_list(path: Path) -> Listing:
    """A text file with an image's path on each line."""
    here, images, labels = Path(os.path.abspath(path.parent)), [], []
    for line in filter(None, map(str.strip, read_text(path).splitlines())):
        images.append(image := _found(line, here, line) or here / line)
        places = _label_place(image.parent), image.parent
        labels += [f for place in places if (f := place / f"{image.stem}.txt").is_file()][:1]
    return Listing(images, labels)


def _label_place(folder: Path) -> Path:
    """Ultralytics' rule: the last `images` in the path becomes `labels`."""
    before, found, after = f"{folder.as_posix()}/".rpartition("/images/")
    return Path(f"{before}/labels/{after}") if found else folder
