"""A small data set that needs no download: textured blobs on scikit-image's photographs."""

from __future__ import annotations

import colorsys
from functools import cache
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageDraw
from scipy.ndimage import minimum_filter

from apro_mm.data.files import write_json
from apro_mm.data.images import write_label_png
from apro_mm.data.masks import mask_fields

SIZE = 192
# Validation uses other photographs than training.
PHOTOGRAPHS = {
    "train": ("astronaut", "rocket", "immunohistochemistry", "hubble_deep_field"),
    "val": ("coffee", "chelsea"),
}
TEXTURES = ("brick", "grass", "gravel")


def write_demo_set(folder: Path, train_images: int = 400, val_images: int = 40) -> None:
    """Writes annotations/{train,val}.json, train/ and val/. Only val has masks."""
    for seed, (split, count) in enumerate({"train": train_images, "val": val_images}.items()):
        random = np.random.default_rng(seed)
        (folder / split).mkdir(parents=True, exist_ok=True)
        images: list[dict] = []
        annotations: list[dict] = []
        for index in range(1, count + 1):
            image, masks = draw_scene(random, split)
            name = f"{index:03}.jpg"
            Image.fromarray(image).save(folder / split / name, quality=95)
            images.append(dict(id=index, file_name=name, width=SIZE, height=SIZE))
            for mask in masks:
                fields = mask_fields(mask)
                if split == "train":
                    fields = dict(bbox=fields["bbox"])
                annotations.append(
                    dict(id=len(annotations) + 1, image_id=index, category_id=1, **fields)
                )
        content = dict(images=images, annotations=annotations, categories=[dict(id=1, name="blob")])
        write_json(folder / "annotations" / f"{split}.json", content)


def write_sparse_demo_set(folder: Path, images: int = 160) -> None:
    """Writes images/, ground_truth/, and LabelMe files in points/ and scribbles/.

    Every fourth image, from the first, is for validation.
    """
    random = np.random.default_rng(0)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for index in range(images):
        image, masks = draw_scene(random, "train" if index % 4 else "val")
        objects = np.any(masks, axis=0)
        Image.fromarray(image).save(folder / "images" / f"{index:03}.jpg", quality=95)
        write_label_png(folder / "ground_truth" / f"{index:03}.png", objects)
        regions = [*(("object", mask) for mask in masks), *[("background", ~objects)] * 2]
        strokes = [(name, _stroke(random, region)) for name, region in regions]
        for kind, shape_type, length in (("points", "point", 1), ("scribbles", "linestrip", None)):
            shapes = [
                dict(label=name, shape_type=shape_type, points=stroke[:length])
                for name, stroke in strokes
            ]
            write_json(folder / kind / f"{index:03}.json", dict(shapes=shapes))


def _stroke(random: np.random.Generator, region: np.ndarray) -> list[list[float]]:
    """A wandering line that stays well inside the region."""
    inner = minimum_filter(region, 9, mode="constant")
    points = [random.choice(np.argwhere(inner)).astype(float)]
    heading = random.uniform(0, 2 * np.pi)
    for _ in range(25):
        step = points[-1] + 4 * np.array([np.sin(heading), np.cos(heading)])
        if inner[round(step[0]), round(step[1])]:
            points.append(step)
        heading += random.normal(0, 0.3) if points[-1] is step else 1
    return [point[::-1].round(1).tolist() for point in points]


def draw_scene(random: np.random.Generator, split: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """An RGB image [H, W, 3], and the masks [H, W] of one or two objects that do not overlap."""
    image = _random_crop(random, random.choice(PHOTOGRAPHS[split])).astype(float)
    masks: list[np.ndarray] = []
    for _ in range(random.integers(2, 6)):
        mask = _blob(random)
        if len(masks) == 2 or any((mask & other).any() for other in masks):
            continue
        texture = _random_crop(random, random.choice(TEXTURES)) / 255
        colour = 255 * np.array(colorsys.hsv_to_rgb(random.random(), 0.67, 0.86))
        image[mask] = (colour * (0.7 + 0.5 * texture))[mask]
        masks.append(mask)
    return image.clip(0, 255).astype(np.uint8), masks


def _blob(random: np.random.Generator) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    radii = np.ones_like(angles)
    for lobes in (2, 3, 4, 5):
        radii += random.uniform(0.05, 0.25) * np.sin(lobes * angles + random.uniform(0, 2 * np.pi))
    reach = random.uniform(32, 56)
    radii = radii.clip(0.3) * reach / radii.max()
    x, y = random.uniform(reach, SIZE - reach, 2)
    canvas = Image.new("1", (SIZE, SIZE))
    outline = zip(x + radii * np.cos(angles), y + radii * np.sin(angles), strict=True)
    ImageDraw.Draw(canvas).polygon(list(outline), fill=1)
    return np.array(canvas)


def _random_crop(random: np.random.Generator, name: str) -> np.ndarray:
    picture = _picture(name)
    side = int(random.uniform(0.5, 1) * min(picture.size))
    x, y = (int(random.integers(extent - side + 1)) for extent in picture.size)
    crop = np.array(picture.resize((SIZE, SIZE), box=(x, y, x + side, y + side)))
    return np.rot90(crop, int(random.integers(4)))


@cache
def _picture(name: str) -> Image.Image:
    return Image.fromarray(getattr(skimage.data, name)()).convert("RGB")
