"""Walking folders, and what the names of a data set's folders mean."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

from apro_mm.errors import InputError

SHEET = "apro-mm-check.jpg"  # `check` may draw it among the images
CLUTTER = ("__MACOSX", "@eaDir", SHEET)
WORK_DIR_FILES = {"run.json", "config.py"}  # `train` may write among the data
SPLITS = dict(train="train(ing)?", val="val|valid|validation", test="test(ing)?")
# These say what kind of file a folder holds, and nothing about which.
LABEL_FOLDER = re.compile(r"(.*[\W_])?(labels?|labeltxt.*|annotations?|anns?|annots?|xmls?|jsons?)")
PLAIN_FOLDERS = ("images", "jpegimages", "img", "labels", "labeltxt", "annotations", "ann")
BESIDE_A_SPLIT = ("obj", "data", "dataset", "set", "split", "image", "imgs", "label")


def walk(root: Path, suffixes: Sequence[str], without: Iterable[Path] = ()) -> list[Path]:
    """The files of these kinds in a folder and below, in order. Hidden ones are left out.

    Links are followed, but no folder is entered twice, nor any of `without`, nor a work dir.
    """
    entered = {*root.resolve().parents, *(each.resolve() for each in without)} - {root.resolve()}
    found, waiting = [], deque([root])
    while waiting:
        folder = waiting.popleft()
        if (real := folder.resolve()) in entered:
            continue
        entered.add(real)
        entries = _visible_entries(folder)
        if folder != root and WORK_DIR_FILES.issubset(entry.name for entry in entries):
            continue
        for entry in entries:
            if not os.path.isdir(entry):
                if os.path.splitext(entry.name)[1].lower() in suffixes:
                    found.append(folder / entry.name)
            elif entry.is_symlink():  # last, so that a folder goes by its own name if it can
                waiting.append(folder / entry.name)
            else:
                waiting.appendleft(folder / entry.name)
    return sorted(found)


def _visible_entries(folder: Path) -> list[os.DirEntry]:
    try:
        with os.scandir(folder) as entries:
            visible = [e for e in entries if e.name[0] != "." and e.name not in CLUTTER]
    except OSError as error:
        if folder.name == "lost+found":
            return []
        raise InputError(f"{folder}: {error.strerror}") from None
    return sorted(visible, key=lambda entry: entry.name)


def file_key(stem: str) -> str:
    """Equal for names that Windows or macOS would take for the same."""
    return unicodedata.normalize("NFC", stem).casefold()


def key_in(root: Path, path: Path) -> str:
    """The `file_key` of a file's path within `root`, without its suffix."""
    return file_key(path.relative_to(root).with_suffix("").as_posix())


def split_named(name: str) -> str | None:
    """The one split that a name speaks of, as "train2017" and "instances_val" do."""
    words = re.findall("[a-z]+", name.lower())
    named = [split for split, spelt in SPLITS.items() if any(re.fullmatch(spelt, w) for w in words)]
    return named[0] if len(named) == 1 else None


def split_among(folders: Iterable[str]) -> str | None:
    """That of the first folder that is named for a split alone, as "blood_test" is not."""
    for folder in folders:
        words = set(re.findall("[a-z]+", folder.lower())) - {*PLAIN_FOLDERS, *BESIDE_A_SPLIT}
        if len(words) == 1 and (split := split_named(folder)):
            return split
    return None


def telling_folders(names: Iterable[str]) -> list[str]:
    """Those that could tell two images of one name apart, as `file_key` has them."""
    keys = (file_key(name) for name in names if name not in ("", ".", ".."))
    return [key for key in keys if key not in PLAIN_FOLDERS]


def short_stem(stem: str) -> str:
    """One that leaves room for a number and a suffix, in the 255 bytes that a name may have."""
    return os.fsencode(stem)[:240].decode(errors="ignore") if len(os.fsencode(stem)) > 240 else stem
