"""Boxes in VOC's XML, a file an image."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

from tqdm import tqdm

from apro_mm.data.annotations import Record, add_box, add_image
from apro_mm.data.files import blaming, number, whole_number
from apro_mm.data.images import IMAGE_SUFFIXES, file_key, files_under
from apro_mm.data.names import class_index, clean_name, plain_name, read_class_names
from apro_mm.data.xml import read_xml, text_of
from apro_mm.errors import InputError


def holds(ann: Path, classes: Path | None) -> bool:
    return bool(files_under(ann, [".xml"]))


def read(ann: Path, images: Path, classes: Path | None) -> Record:
    names = read_class_names(classes) if classes else None
    return read_voc_boxes(files_under(ann, [".xml"]), images, names)


def read_voc_boxes(
    files: Mapping[str, Path], folder: Path, names: Mapping[int, str] | None
) -> Record:
    """Categories count from 1, in the order of `names` or else of the alphabet.

    Args:
        files: As `files_under` gives them.
        folder: Holds an image for each file, of the file's name or else of its <filename>.
    """
    images = files_under(folder, IMAGE_SUFFIXES)
    coco: Record = dict(images=[], annotations=[])
    classes = list(names.values()) if names else []
    spellings: dict[str, tuple[str, Path]] = {}
    labelled: dict[Path, Path] = {}
    for key, path in tqdm(files.items(), "Reading labels", delay=2):
        root = read_xml(path)
        if root.tag != "annotation" or root.find("polygon") is not None:
            raise InputError(f"{path}: not a VOC <annotation> of objects with boxes")
        stated = PureWindowsPath(root.findtext("filename", "").strip()).stem
        image = images.get(key) or images.get(file_key(stated))
        if image is None:
            raise InputError(f"{path}: there is no image of its name in {folder}")
        if labelled.setdefault(image, path) != path:
            raise InputError(f"{path} and {labelled[image]} are labels for one image, {image}")
        with blaming(path, "size"):
            add_image(coco, folder, image, _stated_size(root))
        for index, element in enumerate(root.iter("object"), 1):
            with blaming(path, f"object {index}"):
                name = clean_name(text_of(element, "name"))
                if names:
                    name = classes[class_index(name, classes)]
                else:
                    _refuse_second_spelling(name, path, spellings)
                add_box(coco, name, _box(element), **_other_fields(element))

    classes = classes or sorted(name for name, _ in spellings.values())
    ids = {name: index for index, name in enumerate(classes, 1)}
    for annotation in coco["annotations"]:
        annotation["category_id"] = ids[annotation["category_id"]]
    return dict(coco, categories=[dict(id=index, name=name) for name, index in ids.items()])


def _refuse_second_spelling(name: str, path: Path, seen: dict[str, tuple[str, Path]]) -> None:
    first, where = seen.setdefault(plain_name(name), (name, path))
    if first != name:
        raise ValueError(
            f"is {name!r} the class {first!r} of {where.name}? List the classes in a --classes file"
        )


def _stated_size(root: Element) -> tuple[int, int] | None:
    """Some tools leave it out, or write zeros."""
    width, height = (
        whole_number(root.findtext(f"size/{side}", "").strip() or 0, side)
        for side in ("width", "height")
    )
    return (width, height) if width and height else None


def _box(element: Element) -> list[float]:
    """VOC numbers pixels from 1, and includes both ends."""
    x0, y0, x1, y1 = (
        number(text_of(element, f"bndbox/{tag}"), tag) for tag in ("xmin", "ymin", "xmax", "ymax")
    )
    # A box that was dragged from its far corner has its ends swapped.
    left, top = (low - 1 if low else 0.0 for low in (min(x0, x1), min(y0, y1)))
    return [left, top, max(x0, x1) - left, max(y0, y1) - top]


def _other_fields(element: Element) -> Record:
    fields = {tag: element.findtext(tag) for tag in ("pose", "truncated", "occluded", "difficult")}
    texts = {tag: text.strip() for tag, text in fields.items() if text is not None}
    return {tag: int(text) if text.isdecimal() else text for tag, text in texts.items()}
