"""What `apro-mm refine` does with COCO results, or with a COCO file that has masks."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from apro_mm.data.annotations import Record, has_mask, is_ignored
from apro_mm.data.files import blaming, check_writable, read_json, write_json
from apro_mm.data.folders import file_key
from apro_mm.data.formats.coco_results import LISTING
from apro_mm.data.images import find_images, read_rgb
from apro_mm.data.masks import check_masks
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.patches import MaskPatch
from apro_mm.data.whole_images import whole_images
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.inference.refining_objects import refined_objects
from apro_mm.ops.refinement import Refinement
from apro_mm.progress import progress_bar
from apro_mm.workflows.refine import log_unchanged


def refine_results(
    images: Path, source: Path, out: Path, refinement: Refinement, ann: Path | None, device: Device
) -> tuple[Path, int]:
    """Writes the file again, with new masks and their areas. Returns it, and how many it has."""
    content, target = read_json(source), out if out.suffix.lower() == ".json" else out / source.name
    is_whole = isinstance(content, dict) and "images" in content
    objects = content.get("annotations") if is_whole else content
    if not isinstance(objects, list) or not all(isinstance(each, dict) for each in objects):
        raise InputError(f"{source}: expected a list of COCO results, or a COCO file")
    if ann is None and not is_whole and source.with_name(LISTING).is_file():
        ann = source.with_name(LISTING)
    output = OutputFolder(target.parent, vars(refinement))
    output.check([target], filter(None, [source, ann]))
    check_writable(target)
    groups = defaultdict(list)
    for index, each in enumerate(objects):
        with blaming(source, f"result {index}"):
            if has_mask(each) and not is_ignored({"iscrowd": 0, **each}):
                groups[_as_text(each["image_id"])].append(each)
    if objects and not groups:
        raise InputError(
            f"{source}: no object in it has a mask; `apro-mm label` makes them from boxes"
        )
    with blaming(ann or source, "images"):
        listing = read_json(ann) if ann else content if is_whole else dict(images=[])
        listed = {_as_text(image["id"]): image for image in listing["images"]}
        photos = _photos_of(list(groups), listed, images, source)
    photos = whole_images(photos)

    chosen, changed = choose_device(device), 0

    def refine_one(key: str, folder: Path) -> list[tuple[Record, int] | None]:
        rgb = read_rgb(photos[key])
        size = rgb.shape[:2]
        _check_sizes(groups[key], listed.get(key, {}), size, photos[key], source)
        masks = [MaskPatch.from_coco(each["segmentation"], size) for each in groups[key]]
        pairs = zip(masks, refined_objects(refinement, rgb, masks, chosen), strict=True)
        return [
            None if new is old else (new.to_coco(size)["segmentation"], new.area)
            for old, new in pairs
        ]

    with output.locked():
        for key, photo in progress_bar(photos.items(), "Refining", unit="image", delay=2):
            results = output.result(
                output.key(json.dumps(groups[key]), photo), partial(refine_one, key)
            )
            for each, new in zip(groups[key], results, strict=True):
                if new is not None:
                    changed += 1
                    each["segmentation"] = new[0]
                    each.update(dict(area=new[1]) if "area" in each else {})
        write_json(output.staged() / target.name, content)
        output.commit()
    total = sum(len(groups[key]) for key in photos)
    log_unchanged(total - changed, total)
    return target, total


def _as_text(key: Any) -> str:
    """7, 7.0 and "7" are the same id."""
    return str(int(key)) if isinstance(key, float) and key.is_integer() else str(key)


def _photos_of(
    keys: list[str], listed: Mapping[str, Record], images: Path, source: Path
) -> dict[str, Path]:
    """By their listed names. With no list, a name is its id, as in COCO, or there is one image."""
    found = find_images([images])
    if len(found) == len(keys) == 1 and not listed:
        return {keys[0]: next(iter(found.values()))}
    by_name = defaultdict(list)
    for name, path in found.items():
        number = str(int(path.stem)) if path.stem.isdecimal() and not listed else path.stem
        for each in {name, path.stem, number}:
            by_name[file_key(each)].append(path)
    photos = {}
    for key in keys:
        if listed and key not in listed:
            raise InputError(f"{source}: image_id {key} is not among the listed images")
        names = [key]
        if listed:
            named = PurePosixPath(listed[key]["file_name"].replace("\\", "/"))
            names = [str(named.with_suffix("")), named.stem]
        matches = next(filter(None, (by_name[file_key(name)] for name in names)), [])
        if len(matches) != 1:
            hint = "" if listed else "; name the COCO file that lists the images with --ann"
            count = "several images" if matches else "no image"
            raise InputError(f"{images} has {count} named {names[0]!r}, for {source}{hint}")
        photos[key] = matches[0]
    return photos


def _check_sizes(
    group: list[Record], listed: Record, size: tuple[int, ...], photo: Path, source: Path
) -> None:
    image = dict(id=0, file_name=str(photo), height=size[0], width=size[1])
    if any(
        str(listed.get(side, image[side])).removesuffix(".0") != str(image[side])
        for side in ("height", "width")
    ):
        raise InputError(
            f"{photo} is {size[1]}×{size[0]} as shown, but is listed with another size"
        )
    annotations = [{"id": index, **each, "image_id": 0} for index, each in enumerate(group)]
    check_masks(dict(images=[image], annotations=annotations), source)
