"""Drawn sets whose masks are known, and a teacher that needs no weights."""

import json

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pycocotools import mask as mask_utils

from apro_mm.cli import main
from apro_mm.data.masks import mask_fields
from apro_mm.teachers.promptable import PromptableTeacher, Proposals

Y, X = np.mgrid[:90, :140]


class BrightnessTeacher(PromptableTeacher):
    """Whatever is bright is the object. It counts the questions, and may fail at one."""

    def __init__(self, fails_at=None):
        super().__init__()
        self.unused = torch.nn.Parameter(torch.zeros(()))
        self.asked, self.fails_at = 0, fails_at

    def embed(self, rgb):
        return F.pixel_unshuffle((rgb.mean(1, keepdim=True) - 128) / 16, 16)

    def propose(self, embedding, boxes):
        self.asked += 1
        if self.fails_at is not None and self.asked >= self.fails_at:
            raise KeyboardInterrupt
        logits = F.avg_pool2d(F.pixel_shuffle(embedding[None], 16), 2)
        return Proposals(logits, torch.full((1, 1), 0.9))


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def write_scenes(folder, scenes, names=("moth",)):
    """A bright object for each mask of each scene. Returns the truth, and writes its boxes."""
    coco = dict(images=[], annotations=[])
    coco["categories"] = [dict(id=index, name=name) for index, name in enumerate(names)]
    for index, masks in enumerate(scenes):
        pixels = np.where(np.any(masks, 0)[..., None], (250, 220, 190), (20, 50, 30))
        Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{index}.png")
        coco["images"].append(dict(id=index, file_name=f"{index}.png", width=140, height=90))
        for mask in masks:
            number = len(coco["annotations"])
            ids = dict(id=number, image_id=index, category_id=number % len(names), iscrowd=0)
            coco["annotations"].append(ids | mask_fields(mask))
    write_boxes(folder, coco)
    return coco


def write_boxes(folder, coco, masked_ids=()):
    annotations = [
        {k: v for k, v in each.items() if k != "segmentation" or each["id"] in masked_ids}
        for each in coco["annotations"]
    ]
    (folder / "boxes.json").write_text(json.dumps(dict(coco, annotations=annotations)))


def label(folder, *flags, out="masks.json"):
    main(["label", *map(str, ["--ann", folder / "boxes.json", "--out", folder / out, *flags])])
    return annotations_in(folder / out) if out.endswith(".json") else None


def annotations_in(path):
    return json.loads(path.read_text())["annotations"]


def mask_of(annotation):
    return mask_utils.decode(annotation["segmentation"]).astype(bool)


def ious(found, truth):
    pairs = zip(map(mask_of, found), map(mask_of, truth["annotations"]), strict=True)
    return [(ours & true).sum() / (ours | true).sum() for ours, true in pairs]
