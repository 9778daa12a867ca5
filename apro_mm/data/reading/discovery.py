"""From what the user names, to the label files of one format and one split, and their images."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from apro_mm.data.files import read_start, read_text
from apro_mm.data.folders import (
    LABEL_FOLDER,
    SPLITS,
    file_key,
    key_in,
    split_among,
    split_named,
    walk,
)
from apro_mm.data.formats import BOX_FORMATS, Format, format_named
from apro_mm.data.formats.yolo_project import (
    NAME_FILES,
    Listing,
    is_name_file,
    read_image_list,
    read_split,
    splits_in,
    yaml_files,
)
from apro_mm.data.images import IMAGE_SUFFIXES, by_key
from apro_mm.data.names import YAML_SUFFIXES, read_yaml
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.errors import AmbiguityError, InputError

SUFFIXES = sorted({suffix for each in BOX_FORMATS for suffix in each.suffixes})
# A file that nothing recognises goes to the reader that can best say what is wrong with it.
NAMED_ALONE = {".xml": "voc", ".txt": "yolo", ".csv": "csv", ".tsv": "csv"}
NAMED_AS_IMAGE = {".xml": "voc", ".txt": "yolo", ".json": "labelme"}
# A folder of these is read as that, whatever else lies among them.
PREFERRED = ("voc", "yolo")


OTHER_SPLITS = "Splits left out, which --split can choose"


class Found(NamedTuple):
    format: Format
    files: dict[str, Path]
    root: Path
    images: ImageFolder
    classes: Path | None
    whole: bool


@dataclass
class Search:
    """The user's options. `notes` gathers what they should know of the choices made."""

    ann: Path
    images: Path | None = None
    classes: Path | None = None
    format: Format | None = None
    split: str | None = None
    usual_split: str = "train"
    notes: list[str] = field(default_factory=list)
    other_splits: list[str] = field(default_factory=list)
    subset: str | None = None  # the split, if one file holds several

    def run(self) -> Found:
        if self.images is not None and not self.images.is_dir():
            raise InputError(f"{self.images}: there is no such folder of images")
        if not self.ann.exists():
            raise InputError(f"{self.ann}: No such file or directory")
        if self.ann.is_dir():
            return self._in_folder()
        if self.ann.suffix.lower() in YAML_SUFFIXES:
            return self._in_project(self.ann)
        return self._in_file()

    def _in_file(self) -> Found:
        start, suffix = read_start(self.ann), self.ann.suffix.lower()
        kind = self.format or _recognised(start, BOX_FORMATS)
        if kind is None and start.partition("\n")[0].strip().lower().endswith(IMAGE_SUFFIXES):
            return self._listed(read_image_list(self.ann), self.ann, split_named(self.ann.stem))
        split = _split_of(self.ann)
        if self._chose_subset(kind, [self.ann]):
            split = self.subset
        elif self.split not in (None, split):
            raise InputError(f"{self.ann} is one file, so it has no {self.split} split to choose")
        kind = kind or format_named(NAMED_ALONE.get(suffix, "coco"))
        images = ImageFolder(self.images or _set_round(self.ann.parent), split)
        files = {file_key(self.ann.stem): self.ann}
        return Found(kind, files, self.ann, images, self.classes, whole=False)

    def _in_project(self, project: Path) -> Found:
        read_yaml(project)  # which says so if it is broken
        if not (splits := splits_in(project)):
            raise InputError(f"{project}: it names no train, val or test images")
        split = self._choose_split(splits)
        self.classes = self.classes or (project if "names" in read_yaml(project) else None)
        return self._listed(read_split(project, split), project, split)

    def _listed(self, listing: Listing, origin: Path, split: str | None) -> Found:
        labels = [path for path in listing.labels if not is_name_file(path)]
        if not labels or not listing.images:
            raise InputError(f"{origin}: the images that it names have no YOLO labels")
        folder = self.images or Path(os.path.commonpath([path.parent for path in listing.images]))
        # Keys start above both, so that folders tell images of one name apart.
        above = Path(os.path.commonpath([path.parent for path in [*labels, *listing.images]]))
        images = ImageFolder(folder, split, listing.images)
        kind = self.format or format_named("yolo")
        return Found(kind, by_key(above, labels), origin, images, self.classes, whole=True)

    def _in_folder(self) -> Found:
        images = ImageFolder(self.images or _set_round(self.ann), _split_of(self.ann))
        kind, files = self._choose_format(self._files_by_format(images))
        if not self.split and kind.name in PREFERRED and self._mirror(files, images):
            images.split = None  # both folders were named, so all that is in them is meant
        elif kind.name == "yolo" and (project := self._project()):
            return self._in_project(project)
        else:
            files = self._files_of_split(kind, files, images)
        return Found(kind, by_key(self.ann, files), self.ann, images, self.classes, whole=True)

    def _mirror(self, files: list[Path], images: ImageFolder) -> bool:
        """Whether most labels have their image at the same path within --images."""
        if self.images is None:
            return False
        keys = {key_in(self.images, image) for image in images.files}
        return sum(key_in(self.ann, file) in keys for file in files) > len(files) / 2

    def _project(self) -> Path | None:
        projects = [path for path in yaml_files(self.ann) if splits_in(path)]
        projects = [path for path in projects if path.name.lower() in NAME_FILES] or projects
        if len(projects) > 1:
            raise AmbiguityError(f"{projects[0]} and {projects[1]} both name splits; name one")
        return projects[0] if projects else None

    def _files_by_format(self, images: ImageFolder) -> dict[Format, list[Path]]:
        found, unknown = defaultdict(list), []
        for path in walk(self.ann, SUFFIXES):
            if is_name_file(path) or _is_same(path, self.classes):
                continue
            formats = [each for each in BOX_FORMATS if path.suffix.lower() in each.suffixes]
            if kind := _recognised(read_start(path), formats):
                found[kind].append(path)
            elif path.suffix.lower() in NAMED_AS_IMAGE and images.has_stem(path.stem):
                unknown.append(path)  # empty or damaged, where a README has no image
        _merge_strays(found)
        recognised = set(found)
        for path in unknown:
            suffix = path.suffix.lower()
            kinds = [k for k in [self.format, *found] if k and k.per_image and suffix in k.suffixes]
            if kinds or not recognised:
                found[kinds[0] if kinds else format_named(NAMED_AS_IMAGE[suffix])].append(path)
        return {kind: sorted(files) for kind, files in found.items()}

    def _choose_format(self, found: dict[Format, list[Path]]) -> tuple[Format, list[Path]]:
        if self.format is not None:
            alike = [f for k in found for f in found[k] if f.suffix.lower() in self.format.suffixes]
            if not alike:
                raise InputError(f"{self.ann}: no {self.format.title} file is here")
            return self.format, found.get(self.format, alike)
        if not found:
            titles = ", ".join(each.title for each in BOX_FORMATS)
            other = next(iter(walk(self.ann, (".json", ".xml", ".csv", ".tsv"))), None)
            hint = f"; {other} is empty, damaged or of another format" if other else ""
            raise InputError(f"{self.ann}: no labels are here{hint}. The formats are {titles}")
        kinds = [kind for kind in BOX_FORMATS if kind in found]
        first, *rivals = [kind for kind in kinds if kind.name in PREFERRED] or kinds
        if rivals:
            raise AmbiguityError(
                f"{self.ann}: it holds both {first.title} and {rivals[0].title}; "
                "choose with --format"
            )
        if others := [kind.title for kind in kinds if kind != first]:
            self.notes.append(f"It also holds {' and '.join(others)}, which --format can choose.")
        return first, found[first]

    def _files_of_split(self, kind: Format, files: list[Path], images: ImageFolder) -> list[Path]:
        if len(files) == 1 and self._chose_subset(kind, files):
            images.split = self.subset
            return files
        if kind.name == "voc" and (lists := _image_sets(self.ann)):
            images.split = self._choose_split(lists)
            lines = read_text(lists[images.split]).splitlines()
            stems = {file_key(line.strip().rpartition("/")[2]) for line in lines}
            return [path for path in files if file_key(path.stem) in stems]
        splits = {}
        for path in files:
            *folders, name = path.relative_to(self.ann).with_suffix("").parts
            splits[path] = split_among(folders) or (None if kind.per_image else split_named(name))
        if named := sorted(set(filter(None, splits.values()))):
            images.split = self._choose_split(named)
        elif self.split not in (None, images.split):
            raise InputError(f"{self.ann}: it has no {self.split} split")
        wanted = (images.split, None) if kind.per_image or not named else (images.split,)
        if unnamed := [path.name for path in files if splits[path] is None and None not in wanted]:
            self.notes.append(f"Files left out, as they are of no split: {', '.join(unnamed)}.")
        return [path for path in files if splits[path] in wanted]

    def _chose_subset(self, kind: Format | None, files: list[Path]) -> bool:
        if kind and kind.name == "cvat" and (splits := kind.module.splits_in(files[0])):
            self.subset = self._choose_split(sorted(splits))
        return self.subset is not None

    def _choose_split(self, splits: Collection[str]) -> str:
        split = self.split or (next(iter(splits)) if len(splits) == 1 else self.usual_split)
        if split not in splits:
            raise InputError(
                f"{self.ann}: it has no {split} split; --split can choose {' or '.join(splits)}"
            )
        if others := [each for each in splits if each != split]:
            self.other_splits = others
            self.notes.append(f"{OTHER_SPLITS}: {', '.join(others)}.")
        return split


def _recognised(start: str, formats: Collection[Format]) -> Format | None:
    return next((each for each in formats if each.module.recognises(start)), None)


def _merge_strays(found: dict[Format, list[Path]]) -> None:
    """A damaged line can make one text file look like the other format's."""
    kinds = sorted((k for k in found if ".txt" in k.suffixes), key=lambda k: len(found[k]))
    if len(kinds) == 2 and {f.parent for f in found[kinds[0]]} <= {
        f.parent for f in found[kinds[1]]
    }:
        found[kinds[1]] += found.pop(kinds[0])


def _is_same(path: Path, other: Path | None) -> bool:
    return other is not None and path.name == other.name and path.resolve() == other.resolve()


def _split_of(path: Path) -> str | None:
    """As a path's own name has it, or else its folder's."""
    path = Path(os.path.abspath(path))
    own = split_among([path.name]) if path.is_dir() else split_named(path.stem)
    return own or split_among([path.parent.name])


def _set_round(folder: Path) -> Path:
    """Where to look for images: here, or above if this is a folder such as labels/train."""
    real = Path(os.path.abspath(folder))
    holds_labels = [bool(LABEL_FOLDER.fullmatch(each.name.lower())) for each in (real, real.parent)]
    if not any(holds_labels) or walk(folder, IMAGE_SUFFIXES):
        return folder
    return real.parent if holds_labels[0] else real.parent.parent


def _image_sets(root: Path) -> dict[str, Path]:
    """VOC's list of each split."""
    for folder in (root / "ImageSets/Main", root / "ImageSets"):
        paths = sorted(folder.glob("*.txt"))
        found = {split: path for path in paths if (split := split_among([path.stem]))}
        if (folder / "trainval.txt").exists():
            found.setdefault("train", folder / "trainval.txt")
        if found:
            return {split: found[split] for split in SPLITS if split in found}
    return {}
