"""Class names: reading lists of them, and matching what people type."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import yaml

from apro_mm.data.files import blaming, decode_text, read_bytes, whole_number
from apro_mm.errors import InputError

MAX_NAMES_BYTES = 2**22
YAML_SUFFIXES = (".yaml", ".yml")


def read_class_names(path: Path) -> dict[int, str]:
    """Names by their index from 0: one a line, or the `names` of a YOLO data.yaml."""
    if path.suffix.lower() in YAML_SUFFIXES:
        listed = _names_in_yaml(path)
    else:
        text = decode_text(read_bytes(path, MAX_NAMES_BYTES), path)
        listed = dict(enumerate(text.strip().splitlines()))
        lines = list(listed.values())
        if not any(line.strip() for line in lines[1::2]):  # each line end was doubled
            listed = dict(enumerate(lines[::2]))
    names: dict[int, str] = {}
    seen: set[str] = set()
    for index, name in listed.items():
        with blaming(path, f"class {index}"):
            if clean_name(name) in seen:
                raise ValueError(f"{name!r} is listed twice")
            seen.add(clean_name(name))
            names[whole_number(index, "its index")] = clean_name(name)
    if not names:
        raise InputError(f"{path}: it lists no class")
    return dict(sorted(names.items()))


def read_yaml(path: Path) -> Any:
    text = decode_text(read_bytes(path, MAX_NAMES_BYTES), path)
    try:
        # This loader makes only text, lists and maps, so a class named "no" stays a name.
        return yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML ({' '.join(str(error).split())})") from None


def _names_in_yaml(path: Path) -> dict:
    content = read_yaml(path)
    names = content.get("names") if isinstance(content, dict) else None
    names = dict(enumerate(names)) if isinstance(names, list) else names
    if not isinstance(names, dict) or not all(isinstance(name, str) for name in names.values()):
        raise InputError(f"{path}: expected `names`, with a list of class names")
    return names


def clean_name(value: Any) -> str:
    name = "" if value is None else str(value).strip()
    if not name:
        raise ValueError("name is empty")
    return unicodedata.normalize("NFC", name)


def class_index(
    name: Any, classes: Sequence[str], aliases: Mapping[str, str] = MappingProxyType({})
) -> int:
    """An exact name wins; otherwise letter case, spaces and underscores do not matter."""
    if name in classes:
        return classes.index(name)
    plain, known = plain_name(str(name)), [plain_name(each) for each in classes]
    for candidate in (plain, aliases.get(plain)):
        if candidate is not None and known.count(candidate) == 1:
            return known.index(candidate)
    raise ValueError(f"unknown class {name!r}; the classes are {', '.join(classes)}")


def plain_name(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFC", name)).casefold()
