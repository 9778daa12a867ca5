"""Masks as pictures: one of instances and one of classes for each image."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm.data.files import new_folder, write_json
from apro_mm.data.images import write_label_png
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.pictures import palette
from apro_mm.errors import InputError

FORMAT = 1
KEPT_FIELDS = ("id", "category_id", "iscrowd", "score", "mask_confidence")


def write(masked: MaskedSet, out: Path) -> None:
    class_values = {category: value for value, category in enumerate(masked.names, 1)}
    listed = []
    with new_folder(out) as folder:
        for stem, image, labelled in masked.by_image():
            instances = np.zeros((image["height"], image["width"]), np.int32)
            numbered = list(enumerate(labelled, 1))
            patches = [(value, masked.patch(each, image)) for value, each in numbered]
            for value, patch in sorted(patches, key=lambda pair: -pair[1].area):
                instances[patch.window][patch.pixels] = value
            shown = sum((instances[patch.window] == value).any() for value, patch in patches)
            masked.left_out["masks that are empty or hidden"] += len(patches) - int(shown)
            classes = np.array(
                [0, *(class_values[each["category_id"]] for each in labelled)], np.int32
            )
            _save(folder / "instances" / f"{stem}.png", instances, len(labelled))
            _save(folder / "classes" / f"{stem}.png", classes[instances], len(class_values))
            objects = [
                dict(value=value, **{key: each[key] for key in KEPT_FIELDS if key in each})
                for value, each in numbered
            ]
            listed.append(dict(image=image["file_name"], mask=f"{stem}.png", instances=objects))
        categories = [dict(value=v, id=c, name=masked.names[c]) for c, v in class_values.items()]
        write_json(folder / "index.json", dict(format=FORMAT, classes=categories, images=listed))


def _save(path: Path, values: np.ndarray, largest: int) -> None:
    """With a palette, so that a person sees something, or else in 16 bits."""
    if largest < 255:  # which means "ignore" to most readers
        write_label_png(path, values, [0, 0, 0, *palette()[:-3]])
    elif largest < 2**16:
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(values.astype(np.uint16)).save(path)
    else:
        raise InputError(f"{path.name}: {largest:,} values are more than a PNG can hold")
