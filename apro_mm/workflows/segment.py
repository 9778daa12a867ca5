"""What `apro-mm segment` does: label maps for image files, from class names alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from apro_mm.data.files import read_text, refuse_to_overwrite, write_json
from apro_mm.data.images import checked_size, find_images, read_rgb, write_label_png
from apro_mm.data.pictures import palette, save_overlay
from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.ops.guides import resample
from apro_mm.ops.refinement import best_classes
from apro_mm.teachers.clip.teacher import ClipTeacher

STRIDE = 32  # sides that are multiples of it need no padding, which would shift the labels


def teacher_for(model: str, weights: str, classes: str, **options: Any) -> ClipTeacher:
    """`options` are those of `ClipTeacher`.

    `classes` has commas between classes and | between the names of one. Or it is a .txt file,
    with a class a line and commas between its names.
    """
    if classes.lower().endswith(".txt"):
        groups = [line.split(",") for line in read_text(classes).splitlines() if line.strip()]
    else:
        groups = [each.split("|") for each in classes.strip(", ").split(",")]
    names = [[name.strip() for name in group] for group in groups]
    brings_weights = model.startswith("hf-hub:")
    return ClipTeacher(model, None if brings_weights else weights, names, **options)


def segment_files(
    teacher: ClipTeacher, paths: Sequence[Path], out: Path, short_side: int = 512
) -> int:
    """Writes labels/, overlays/ and classes.json, and returns the number of images."""
    if not 2 <= len(teacher.names) <= 255:
        raise InputError(f"give 2 to 255 classes, background included; got {len(teacher.names)}")
    if short_side < STRIDE:
        raise InputError(f"the size must be at least {STRIDE}, got {short_side}")
    images = find_images(paths, without=[out, out / "labels", out / "overlays"])
    outputs = {
        stem: (out / "labels" / f"{stem}.png", out / "overlays" / f"{stem}.jpg") for stem in images
    }
    refuse_to_overwrite([path for pair in outputs.values() for path in pair], images.values())
    for path in images.values():
        checked_size(path)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    for stem, path in tqdm(images.items(), "Segmenting", unit="image"):
        rgb = read_rgb(path)
        size = rgb.shape[0], rgb.shape[1]
        scale = short_side / max(min(size), max(size) / 4)
        step = STRIDE // 2 if teacher.method.attends_by else STRIDE
        seen = [max(round(side * scale / step), 1) * step for side in size]
        pixels = torch.from_numpy(rgb).permute(2, 0, 1)[None].to(device, torch.float32)
        guide = Guide.from_rgb(resample(pixels, seen))
        labels = best_classes(teacher.scores(guide)[0], size).cpu().numpy()
        write_label_png(outputs[stem][0], labels, palette())
        save_overlay(outputs[stem][1], rgb, labels, teacher.names)
    write_json(out / "classes.json", teacher.names)
    return len(images)
