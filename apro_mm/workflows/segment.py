"""What `apro-mm segment` does: label maps for image files, from class names alone."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from apro_mm.data.files import read_text
from apro_mm.data.images import find_images, read_rgb, write_label_png
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.pictures import palette, save_overlay
from apro_mm.data.whole_images import whole_images
from apro_mm.inference.text import STRIDE as STRIDE
from apro_mm.inference.text import check_settings, label_by_names
from apro_mm.progress import progress_bar
from apro_mm.teachers.clip.teacher import ClipTeacher
from apro_mm.workflows.label_folder import LabelFolder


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
    teacher: ClipTeacher,
    paths: Sequence[Path],
    out: Path,
    short_side: int = 512,
    made_with: Any = None,
) -> int:
    """Writes labels/, overlays/ and classes.json, and returns the number of images.

    A killed run goes on only if `made_with` holds the same options of the teacher as then.
    """
    check_settings(teacher, short_side)
    images = whole_images(find_images(paths, without=LabelFolder(out).folders))
    output = OutputFolder(out, [made_with or uuid.uuid4(), teacher.names, short_side])
    output.check(LabelFolder(out).files(images), images.values())

    def segment_one(stem: str, folder: Path) -> bool:
        rgb = read_rgb(images[stem])
        labels = label_by_names(teacher, rgb, short_side).labels
        label_file, overlay_file = LabelFolder(folder).files_of(stem)
        write_label_png(label_file, labels, palette())
        save_overlay(overlay_file, rgb, labels, teacher.names)
        return True

    with output.locked():
        for stem, path in progress_bar(images.items(), "Segmenting", unit="image"):
            output.result(output.key(stem, path), partial(segment_one, stem))
        LabelFolder(output.staged()).write_classes(teacher.names)
        output.commit()
    return len(images)
