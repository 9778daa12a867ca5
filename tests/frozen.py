"""For quick tests of Frozen R-CNN: small encoders with random weights, and drawn sets."""

import numpy as np
import torch
from PIL import Image
from pycocotools import mask as mask_utils

from apro_mm.data.files import write_json
from apro_mm.data.patches import MaskPatch


def write_small_encoders(folder):
    from transformers import Dinov2Config, Dinov2Model, Sam2Config, Sam2HieraDetConfig, Sam2Model

    torch.manual_seed(0)
    dino = Dinov2Config(hidden_size=64, num_hidden_layers=2, num_attention_heads=1, image_size=518)
    Dinov2Model(dino).save_pretrained(folder / "dino")
    widths = [8, 16, 32, 64]
    hiera = Sam2HieraDetConfig(hidden_size=8, embed_dim_per_stage=widths, initializer_range=0.2)
    vision = dict(backbone_config=hiera, backbone_channel_list=widths[::-1])
    sam = Sam2Model(Sam2Config(vision_config=vision))
    # The published checkpoints hold one table of positions twice.
    sam.prompt_encoder.shared_embedding.load_state_dict(sam.shared_image_embedding.state_dict())
    sam.save_pretrained(folder / "sam")
    return folder


CATEGORIES = [dict(id=7, name="=red <b>{{disc}}"), dict(id=30, name="青")]
COLOURS = (220, 60, 50), (60, 110, 230)


def draw_discs(random, size=(96, 96), spacing=48, share=0.75):
    """An image with a disc in most cells of a grid, and each disc's class and mask patch."""
    rgb = random.integers(20, 60, (*size, 3), dtype=np.uint8)
    y, x = np.mgrid[:spacing, :spacing]
    objects = []
    for top in range(0, size[0] - spacing + 1, spacing):
        for left in range(0, size[1] - spacing + 1, spacing):
            radius, label = random.uniform(9, 15), int(random.integers(2))
            centre = random.uniform(radius + 3, spacing - radius - 3, 2)
            if random.random() < share:
                patch = MaskPatch(
                    np.hypot(x - centre[0], y - centre[1]) < radius, left, top
                ).trimmed()
                rgb[patch.window][patch.pixels] = COLOURS[label]
                objects.append((label, patch))
    return rgb, objects


def write_discs(folder):
    random = np.random.default_rng(0)
    for split, count in dict(train=16, val=5).items():
        coco = dict(images=[], annotations=[], categories=CATEGORIES)
        (folder / split).mkdir(parents=True)
        for number in range(count):
            rgb, objects = draw_discs(random)
            Image.fromarray(rgb).save(folder / split / f"{split}{number}.png")
            coco["images"].append(
                dict(id=100 - number, file_name=f"{split}{number}.png", width=96, height=96)
            )
            for label, patch in objects:
                ids = dict(id=len(coco["annotations"]) + 1, image_id=100 - number, iscrowd=0)
                ids["category_id"] = CATEGORIES[label]["id"]
                coco["annotations"].append(ids | patch.to_coco((96, 96)))
        write_json(folder / f"annotations/{split}.json", coco)
    return folder


def best_ious(found, objects):
    """For each true object, the best IoU of a found mask."""
    masks = [each["segmentation"] for each in found.to_coco()]
    true = [patch.to_coco(found.image_size)["segmentation"] for _, patch in objects]
    return mask_utils.iou(masks, true, [0] * len(true)).max(0)
