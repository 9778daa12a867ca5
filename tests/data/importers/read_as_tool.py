"""Reads an export with its tool's own code: `read_as_tool.py FORMAT EXPORT RESULT.npz`.

It runs apart from the tests, as the tools are installed apart, without most of what they ask for.
The result has the masks in the order of their images' names, with each one's class and split.
"""

import json
import sys
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np


def cvat(export):
    import datumaro
    from pycocotools import mask as mask_utils

    dataset = datumaro.Dataset.import_from(str(export), "coco_instances")
    names = dataset.categories()[datumaro.AnnotationType.label]
    for item in sorted(dataset, key=lambda item: (item.subset, item.id)):
        groups = {}
        for each in item.annotations:
            if isinstance(each, datumaro.Polygon):
                mask = mask_utils.decode(mask_utils.frPyObjects([each.points], *item.media.size))
                groups.setdefault((each.id, each.label), []).append(mask[..., 0])
            elif isinstance(each, datumaro.Mask):
                groups.setdefault((each.id, each.label), []).append(each.image)
        for (_, label), parts in sorted(groups.items()):
            yield item.subset, names[label].name, np.any(parts, 0)


def label_studio(export):
    from label_studio_sdk.converter.imports.coco import convert_coco_to_ls
    from pycocotools import mask as mask_utils

    tasks = export.with_name("tasks.json")
    convert_coco_to_ls(str(export), str(tasks))
    for task in sorted(json.loads(tasks.read_text()), key=lambda task: task["data"]["image"]):
        objects = []
        for each in task["annotations"][0]["result"]:  # an object's box, and then its polygons
            height, width = each["original_height"], each["original_width"]
            if each["type"] == "rectanglelabels":
                objects.append((each["value"]["rectanglelabels"][0], []))
            else:
                points = np.multiply(each["value"]["points"], [width / 100, height / 100])
                objects[-1][1].append(points.ravel().tolist())
        for name, parts in (each for each in objects if each[1]):
            yield "", name, mask_utils.decode(mask_utils.frPyObjects(parts, height, width)).any(2)


def labelme(export):
    sys.modules["PyQt5"] = MagicMock()  # which only its windows need
    from labelme import LabelFile
    from labelme.utils import img_data_to_arr, shape_to_mask

    for path in sorted(export.rglob("*.json")):
        file, groups = LabelFile(str(path)), {}
        size = img_data_to_arr(file.image_data).shape[:2]
        for shape in file.shapes:
            mask = shape_to_mask(size, shape["points"], shape["shape_type"])
            groups.setdefault((shape["group_id"], shape["label"]), []).append(mask)
        split = "" if path.parent == export else path.parent.name
        yield from ((split, name, np.any(parts, 0)) for (_, name), parts in groups.items())


def ultralytics(export):
    import yaml
    from ultralytics.data.utils import img2label_paths, polygon2mask, verify_image_label

    project = yaml.safe_load((export / "data.yaml").read_text())
    folders = {project[split]: split for split in ("val", "train")}
    for folder in sorted(folders):
        images = sorted(str(path) for path in (export / folder).rglob("*") if path.is_file())
        for image, labels in zip(images, img2label_paths(images), strict=True):
            checked = verify_image_label(
                (image, labels, "", False, len(project["names"]), 0, 0, False)
            )
            _, rows, size, segments, _, missing, _, _, corrupt, message = checked
            if missing or corrupt:
                sys.exit(f"{labels}: {message or 'missing'}")
            for row, points in zip(rows, segments, strict=True):
                mask = polygon2mask(size, [(points * size[::-1]).ravel()], 1)
                yield folders[folder], project["names"][int(row[0])], mask > 0


if __name__ == "__main__":
    tool, export, result = sys.argv[1:]
    splits, names, masks = zip(*globals()[tool](Path(export)), strict=True)
    np.savez_compressed(result, *masks, splits=splits, names=names)
