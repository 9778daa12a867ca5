"""Real networks' output of several kinds, as files for `refine`, with the images and the truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from scipy import ndimage
from torch import Tensor

from apro_mm.data.annotations import annotations_by_image
from apro_mm.data.files import read_stems
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import read_label_png, read_rgb, write_label_png
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.masks import decoded
from apro_mm.data.pictures import palette
from apro_mm.ops.guides import resample, resize
from apro_mm.teachers.dino import PATCH, load_dino
from apro_mm.teachers.sam2 import load_sam2

VOC_CLASSES = 21
MOSAIC = 2, 3  # photographs of plants down and across, which make one large one
OTHER_SETS, IMAGES_A_SET = ("balloons", "nuclei", "defects", "horses"), 20
PROBE_IMAGES = 15
_sam, _dino = cache(load_sam2), cache(load_dino)


class Scene(NamedTuple):
    """rgb [H, W, 3], truth [H, W], and each network's probabilities [K, h, w]."""

    name: str
    rgb: np.ndarray
    truth: np.ndarray
    outputs: dict[str, Tensor]


def _with_temperature(factor: float, scores: Tensor, size: Sequence[int]) -> Tensor:
    return (factor * scores.clamp(min=1e-8).log()).softmax(0)


def _enlarged(scores: Tensor, size: Sequence[int]) -> Tensor:
    return resize(scores.clamp(min=1e-8).log()[None], size)[0].softmax(0)


def _labels(scores: Tensor, size: Sequence[int]) -> Tensor:
    return _enlarged(scores, size).argmax(0)


def _as_it_is(scores: Tensor, size: Sequence[int]) -> Tensor:
    return scores


def _foreground(scores: Tensor, size: Sequence[int]) -> Tensor:
    return 1 - _enlarged(scores, size)[:1]


# For each kind: its images, its network, and the form in which a user saves that.
KINDS: dict[str, tuple[str, str, Callable[[Tensor, Sequence[int]], Tensor]]] = {
    "resnet": ("voc", "resnet", _as_it_is),
    "dino": ("voc", "dino", _as_it_is),
    "resnet flat": ("voc", "resnet", partial(_with_temperature, 0.33)),
    "dino sharp": ("voc", "dino", partial(_with_temperature, 3)),
    "dino enlarged": ("voc", "dino", _enlarged),
    "resnet labels": ("voc", "resnet", _labels),
    "dino labels": ("voc", "dino", _labels),
    "dino foreground": ("voc", "dino", _foreground),
    "sam": ("voc", "sam", _enlarged),
    "sam labels": ("voc", "sam", _labels),
    "plants dino": ("plants", "dino", _as_it_is),
    "plants sam": ("plants", "sam", _labels),
    **{f"{name} dino": (name, "dino", _as_it_is) for name in OTHER_SETS},
    **{f"{name} sam": (name, "sam", _labels) for name in OTHER_SETS},
}


def write_outputs(data: Path, split: str, out: Path) -> None:
    """Fills out/SET/{images,truth} and out/KIND, once. `split` is "tune" or "test".

    `data` holds voc/VOCdevkit, the other sets, and coarse/ with two probes' output for VOC.
    """
    sources: dict[str, Callable] = dict(voc=_voc_scenes, plants=_plant_scenes)
    sources |= {name: partial(_probed_scenes, name) for name in OTHER_SETS}
    for source, scenes in sources.items():
        if not (done := out / source / "done").exists():
            for scene in scenes(data, split):
                _write(scene, source, out)
            done.touch()


def _write(scene: Scene, source: str, out: Path) -> None:
    for folder in (f"{source}/images", f"{source}/truth", *KINDS):
        (out / folder).mkdir(parents=True, exist_ok=True)
    Image.fromarray(scene.rgb).save(out / source / f"images/{scene.name}.png", compress_level=1)
    write_label_png(out / source / f"truth/{scene.name}.png", scene.truth)
    for kind, (images, network, form) in KINDS.items():
        if images != source:
            continue
        saved = form(scene.outputs[network], scene.truth.shape).numpy()
        if saved.ndim == 2:
            write_label_png(out / kind / f"{scene.name}.png", saved, palette())
        else:
            np.save(out / kind / f"{scene.name}.npy", saved.astype(np.float16))


def _voc_scenes(data: Path, split: str) -> Iterator[Scene]:
    voc = data / "voc/VOCdevkit/VOC2012"
    for stem in read_stems(data / f"coarse/{split}.txt"):
        rgb = read_rgb(voc / f"JPEGImages/{stem}.jpg")
        truth = read_label_png(voc / f"SegmentationClass/{stem}.png")
        outputs = {
            probe: torch.from_numpy(np.load(data / f"coarse/{probe}/{stem}.npy")).float()
            for probe in ("resnet", "dino")
        }
        yield Scene(stem, rgb, truth, outputs | dict(sam=_prompted(rgb, truth, VOC_CLASSES)))


def _prompted(rgb: np.ndarray, truth: np.ndarray, classes: int) -> Tensor:
    """SAM 2.1's probabilities [classes, h, w], given the box of each region of the truth."""
    size = [round(side / 32) * 32 for side in truth.shape]
    boxes, labels = [], []
    for label in set(np.unique(truth).tolist()) - {0, UNLABELLED}:
        for rows, columns in ndimage.find_objects(ndimage.label(truth == label)[0]):
            if min(rows.stop - rows.start, columns.stop - columns.start) >= 10:
                boxes.append([columns.start, rows.start, columns.stop, rows.stop])
                labels.append(label)
    logits = torch.full((classes, size[0] // 4, size[1] // 4), -20.0)
    logits[0] = 0
    if boxes:
        scale = torch.tensor([size[1] / truth.shape[1], size[0] / truth.shape[0]] * 2)
        found = _sam().candidates(_pixels(rgb, size)[0], torch.tensor(boxes) * scale).logits
        for label, own in zip(labels, found[:, 0], strict=True):
            logits[label] = logits[label].maximum(own)
    return logits.softmax(0)


def _pixels(rgb: np.ndarray, size: Sequence[int]) -> Tensor:
    return resample(torch.from_numpy(rgb).permute(2, 0, 1)[None].float(), size)


def _probe_and_images(folder: Path, split: str) -> tuple[Callable[[np.ndarray], Tensor], list]:
    """Objects against background. The probe learns from other images than either split has."""
    training = _images_and_masks(folder, "train")
    probe = _fitted_probe(list(islice(training, PROBE_IMAGES)))
    others = training if split == "tune" else _images_and_masks(folder, "val")

    def predict(rgb: np.ndarray) -> Tensor:
        return probe(_features(rgb))[0].softmax(0)

    return predict, list(islice(others, IMAGES_A_SET))


def _features(rgb: np.ndarray) -> Tensor:
    """At a longer side of 448 pixels."""
    size = [max(round(32 * side / max(rgb.shape[:2])), 1) * PATCH for side in rgb.shape[:2]]
    return _dino().embed(_pixels(rgb, size))


def _probed_scenes(name: str, data: Path, split: str) -> Iterator[Scene]:
    predict, examples = _probe_and_images(data / name, split)
    for number, (rgb, truth) in enumerate(examples):
        yield Scene(str(number), rgb, truth, dict(dino=predict(rgb), sam=_prompted(rgb, truth, 2)))


def _plant_scenes(data: Path, split: str) -> Iterator[Scene]:
    predict, tiles = _probe_and_images(data / "plants", split)
    count = MOSAIC[0] * MOSAIC[1]
    for number in range(len(tiles) // count):
        own = tiles[number * count : (number + 1) * count]
        outputs = dict(
            dino=[predict(rgb) for rgb, _ in own],
            sam=[_prompted(rgb, truth, 2) for rgb, truth in own],
        )
        rgb = _mosaic([torch.from_numpy(rgb).permute(2, 0, 1) for rgb, _ in own]).permute(1, 2, 0)
        truth = _mosaic([torch.from_numpy(truth) for _, truth in own])
        joined = {network: _mosaic(parts) for network, parts in outputs.items()}
        yield Scene(str(number), rgb.numpy(), truth.numpy(), joined)


def _images_and_masks(folder: Path, split: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    coco = read_coco(folder / f"annotations/{split}.json")
    annotations = annotations_by_image(coco["annotations"])
    for image in coco["images"]:
        if image["id"] not in annotations:
            continue
        size = image["height"], image["width"]
        masks = [decoded(each["segmentation"], size) for each in annotations[image["id"]]]
        yield read_rgb(folder / split / image["file_name"]), np.any(masks, 0).astype(np.uint8)


def _fitted_probe(examples: Sequence[tuple[np.ndarray, np.ndarray]]) -> torch.nn.Module:
    maps = [_features(rgb) for rgb, _ in examples]
    masks = [torch.from_numpy(truth)[None].float() for _, truth in examples]
    pooled = [
        F.adaptive_avg_pool2d(m, (f.shape[2], f.shape[3])) for m, f in zip(masks, maps, strict=True)
    ]
    features, shares = (
        torch.cat([each.flatten(-2) for each in parts], -1)[..., None] for parts in (maps, pooled)
    )
    probe = torch.nn.Conv2d(features.shape[1], 2, 1)
    for parameter in probe.parameters():
        torch.nn.init.zeros_(parameter)
    optimiser = torch.optim.Adam(probe.parameters(), 0.01)
    for _ in range(150):
        optimiser.zero_grad()
        F.cross_entropy(probe(features), torch.stack([1 - shares, shares], 1)).backward()
        optimiser.step()
    return probe.requires_grad_(False)


def _mosaic(tiles: Sequence[Tensor]) -> Tensor:
    """[..., h, w] each"""
    across = MOSAIC[1]
    rows = [torch.cat(list(tiles[at : at + across]), -1) for at in range(0, len(tiles), across)]
    return torch.cat(rows, -2)
