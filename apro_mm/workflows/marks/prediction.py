"""Label maps for images, from a model that was trained on marks."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from apro_mm.data.images import checked_size, find_images, read_rgb
from apro_mm.data.plurals import counted
from apro_mm.ops.refinement import best_classes
from apro_mm.workflows.marks.outputs import LabelFolder
from apro_mm.workflows.trained import Trained


def predict_labels(work_dir: Path, paths: Sequence[Path], out: Path) -> str:
    """Writes a `LabelFolder`, and returns a summary."""
    trained, folder = Trained(work_dir, marks=True), LabelFolder(out)
    classes = [category["name"] for category in trained.categories]
    images = find_images(paths, without=[*folder.folders, work_dir])
    for path in images.values():
        checked_size(path)
    folder.begin(images, classes, images.values())
    for name, path in tqdm(images.items(), "Predicting", unit="image"):
        rgb = read_rgb(path)
        logits = trained.model(trained.batch_of(rgb)[0])[0]
        labels = best_classes(logits, (rgb.shape[0], rgb.shape[1]))
        folder.write(name, rgb, labels.cpu().numpy(), classes)
    return f"Labelled {counted(len(images), 'image')}. See {out / 'labels'} and overlays/."
