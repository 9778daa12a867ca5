"""What `apro-mm segment` does: label maps for image files, from class names alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from apro_mm.data.files import read_text, refuse_to_overwrite, write_json
from apro_mm.data.images import checked_size, find_images, read_rgb, write_label_png
from apro_mm.data.pictures import palette, save_overlay
from apro_mm.inference.text import STRIDE as STRIDE
from apro_mm.inference.text import check_settings, label_by_names
from apro_mm.progress import progress_bar
from apro_mm.teachers.clip.teacher import ClipTeacher


def teacher_for(model: str, weights: str, classes: str | Sequence, **options: Any) -> ClipTeacher:
    """`options` are those of `ClipTeacher`.

    `classes` has commas between classes and | between the names of one. Or it is a .txt file,
    with a class a line and commas between its names. Or it is a list.
    """
    if not isinstance(classes, str):
        groups = [[each] if isinstance(each, str) else each for each in classes]
    elif classes.lower().endswith(".txt"):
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
    check_settings(teacher, short_side)
    images = find_images(paths, without=[out, out / "labels", out / "overlays"])
    outputs = {
        stem: (out / "labels" / f"{stem}.png", out / "overlays" / f"{stem}.jpg") for stem in images
    }
    refuse_to_overwrite([path for pair in outputs.values() for path in pair], images.values())
    for path in images.values():
        checked_size(path)
    for stem, path in progress_bar(images.items(), "Segmenting", unit="image"):
        rgb = read_rgb(path)
        labels = label_by_names(teacher, rgb, short_side).labels
        write_label_png(outputs[stem][0], labels, palette())
        save_overlay(outputs[stem][1], rgb, labels, teacher.names)
    write_json(out / "classes.json", teacher.names)
    return len(images)
