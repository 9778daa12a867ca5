"""Finding the image that a label means, though tools write its path as they knew it."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from apro_mm.data.folders import file_key, split_among, telling_folders, walk
from apro_mm.data.images import IMAGE_SUFFIXES

UPLOAD_PREFIX = re.compile(r"[0-9a-f]{8}(-|__)")  # Label Studio puts this before a file's name


class ImageFolder:
    """The images in and below `root`, which is walked only if a name is not a plain path.

    Args:
        split: Decides between images of one name, if nothing else does.
        only: These images, in place of all that are there.
    """

    def __init__(
        self, root: Path, split: str | None = None, only: Sequence[Path] | None = None
    ) -> None:
        self.root, self.split, self.only = root, split, only
        self.was_searched = False

    @cached_property
    def files(self) -> Sequence[Path]:
        return walk(self.root, IMAGE_SUFFIXES) if self.only is None else self.only

    def name_of(self, path: Path) -> str:
        return os.path.relpath(path, self.root).replace(os.sep, "/")

    def find(self, name: str) -> Path | None:
        """The image of this path, URL or name, with or without a suffix. Two raise a ValueError."""
        name = name.strip().replace("\\", "/")
        if _has_image_suffix(name) and os.path.isfile(self.root / name):
            return self.root / name
        self.was_searched = True
        for spelling in _spellings(name):
            *folders, last = spelling.split("/")
            if candidates := self._named(last):
                return self._in_folders(candidates, telling_folders(folders))
        return None

    def has_stem(self, stem: str) -> bool:
        return any(self._named(spelling) for spelling in _spellings(stem))

    def _named(self, name: str) -> dict[str, list[Path]]:
        key = file_key(name)
        stem = os.path.splitext(key)[0] if _has_image_suffix(key) else key
        return self._index.get(key) or self._index.get(stem) or self._as_uploaded.get(key) or {}

    @cached_property
    def _index(self) -> dict[str, dict[str, list[Path]]]:
        """By name, with and without the suffix, and then by the nearest telling folder."""
        index: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
        for path, folders in self._folders.items():
            for name in (path.name, path.stem):
                index[file_key(name)][folders[-1] if folders else ""].append(path)
        return index

    @cached_property
    def _as_uploaded(self) -> dict[str, dict[str, list[Path]]]:
        """As `_index`, by the plain names that Label Studio gives to uploads."""
        index: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
        for path, folders in self._folders.items():
            name = re.sub(r"[^-\w.]", "", file_key(path.name).strip().replace(" ", "_"))
            index[name][folders[-1] if folders else ""].append(path)
        return index

    @cached_property
    def _folders(self) -> dict[Path, list[str]]:
        return {path: telling_folders(self.name_of(path).split("/")[:-1]) for path in self.files}

    @cached_property
    def _nearest_folders(self) -> set[str]:
        return {folders[-1] for folders in self._folders.values() if folders}

    def _in_folders(self, candidates: dict[str, list[Path]], wanted: list[str]) -> Path | None:
        if wanted and wanted[-1] in self._nearest_folders:
            # That folder is here, so an image of this name in another folder is another image.
            paths = candidates.get(wanted[-1], [])
        else:
            paths = [path for group in candidates.values() for path in group]
        if split := split_among(wanted):
            paths = [path for path in paths if split_among(self._folders[path]) in (split, None)]
        if len(paths) > 1:
            ranks = {path: self._rank(self._folders[path], wanted) for path in paths}
            best = max(ranks.values())
            paths = [path for path in paths if ranks[path] == best]
        if len(paths) > 1:
            raise ValueError(f"its image could be {paths[0]} or {paths[1]}; --images can say which")
        return paths[0] if paths else None

    def _rank(self, folders: list[str], wanted: list[str]) -> tuple[int, bool, bool]:
        shared = 0
        while shared < min(len(folders), len(wanted)) and folders[~shared] == wanted[~shared]:
            shared += 1
        in_split = self.split is not None and split_among(folders) == self.split
        return shared, in_split, shared == len(folders)


def _has_image_suffix(name: str) -> bool:
    return name.lower().endswith(IMAGE_SUFFIXES)


def _spellings(name: str) -> Iterator[str]:
    yield name
    if "?" in name:  # Label Studio names a local file by ?d=, and a signed URL ends in its key
        name = name.partition("?d=")[2] or name.partition("?")[0]
    yield (name := unquote(name).replace("\\", "/"))
    folders, slash, last = name.rpartition("/")
    if prefix := UPLOAD_PREFIX.match(last):
        yield folders + slash + last[prefix.end() :]
