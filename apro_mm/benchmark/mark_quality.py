"""`apro-mm label --marks` beside GrabCut and the random walker, and what each part adds."""

from __future__ import annotations

import shutil
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2
import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from skimage.segmentation import random_walker

from apro_mm.benchmark.mark_samples import MarkedSample, samples_of
from apro_mm.benchmark.sam2_peer import PlainSam2
from apro_mm.data.images import read_rgb, write_label_png
from apro_mm.data.marks.marked_set import MarkedSet, load_marks
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.pictures import palette
from apro_mm.devices import fastest_precision
from apro_mm.workflows.marks.labeller import Labeller, Parts
from apro_mm.workflows.marks.labelling import MarkOptions, label_from_marks
from apro_mm.workflows.marks.patches import Embedder

WITHOUT = {
    "without other images' marks": Parts(other_images=False),
    "without the walk": Parts(walk=False),
    "without colour": Parts(colour=False),
    "without APro": Parts(apro=False),
}


def score_marks(sets: Sequence[Path], split: str = "val") -> list[dict]:
    """A row for each figure, and a column for each set, with scribbles / clicks in each cell."""
    columns = {}
    for data in sets:
        samples, classes = samples_of(data, split)
        with tempfile.TemporaryDirectory() as folder:
            kinds = [
                _figures(samples, classes, kind, Path(folder)) for kind in ("scribbles", "clicks")
            ]
        columns[data.name] = {
            key: " / ".join(f"{k[key]:.1f}" for k in kinds if key in k) for key in kinds[0]
        }
        print(data.name, columns[data.name], flush=True)
    titles = columns[sets[0].name]
    return [
        {"": title, **{name: each[title] for name, each in columns.items()}} for title in titles
    ]


def score_clicks(sets: Sequence[Path], split: str = "val") -> list[dict]:
    """A row for each set: the mIoU from its clicks, of ours and of SAM 2.1's point prompts."""
    peer, embedder, rows = PlainSam2(), Embedder(), []
    for data in sets:
        samples, classes = samples_of(data, split)
        with tempfile.TemporaryDirectory() as folder:
            marked = _written(samples, [each.clicks for each in samples], classes, Path(folder))
            labeller = Labeller(marked, embedder, Path(folder))
            ours = _miou(samples, (labeller.label(i).labels for i in range(len(samples))))
        with fastest_precision(torch.device("cpu")):
            theirs = _miou(samples, (peer.labels_from(read_rgb(s.path), s.clicks) for s in samples))
        rows.append({"set": data.name, "label --marks": ours, "SAM 2.1": theirs})
        print(rows[-1], flush=True)
    return rows


def _figures(
    samples: list[MarkedSample], classes: list[str], kind: str, scratch: Path
) -> dict[str, float]:
    marks, figures = [getattr(sample, kind) for sample in samples], {}
    marked = _written(samples, marks, classes, scratch / kind)
    for title, peer in (("GrabCut", _grabcut), ("random walker", _walker)):
        start = time.monotonic()
        figures[title] = _miou(samples, map(peer, (read_rgb(s.path) for s in samples), marks))
        figures[f"{title}, s an image"] = (time.monotonic() - start) / len(samples)
    if kind == "scribbles":  # the command whole, for its time
        start = time.monotonic()
        label_from_marks(MarkOptions([scratch / kind / "marks"], scratch / "out", marked.folder))
        figures["label, s an image"] = (time.monotonic() - start) / len(samples)

    embedder, everything = Embedder(), range(len(samples))
    labeller = Labeller(marked, embedder, scratch)
    for title, parts in {"label": Parts(), **WITHOUT}.items():
        figures[title] = _miou(samples, (labeller.label(i, parts).labels for i in everything))
    halved = [each if i % 2 else np.full_like(each, UNLABELLED) for i, each in enumerate(marks)]
    labeller = Labeller(_written(samples, halved, classes, scratch / kind), embedder, scratch)
    unmarked = (labeller.label(i).labels for i in everything[::2])
    figures["the half that has no marks"] = _miou(samples[::2], unmarked)
    objects = [np.where(each == 0, np.uint8(UNLABELLED), each) for each in marks]
    labeller = Labeller(_written(samples, objects, classes, scratch / kind), embedder, scratch)
    figures["with no background marks"] = _miou(
        samples, (labeller.label(i).labels for i in everything)
    )
    return figures


def _written(
    samples: list[MarkedSample], marks: list[np.ndarray], classes: list[str], folder: Path
) -> MarkedSet:
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for index, (sample, labels) in enumerate(zip(samples, marks, strict=True)):
        shutil.copyfile(sample.path, folder / f"images/{index:04}{sample.path.suffix}")
        write_label_png(folder / f"marks/{index:04}.png", labels, palette())
    return load_marks([folder / "marks"], folder / "images", classes)


def _grabcut(rgb: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """All objects against the background. The nearest marks give the start, and the classes."""
    nearest = _nearest(marks, marks != UNLABELLED)
    if not (marks == 0).any() or not nearest.any():
        return nearest
    state = np.where(nearest > 0, cv2.GC_PR_FGD, cv2.GC_PR_BGD).astype(np.uint8)
    state[marks == 0], state[(marks > 0) & (marks != UNLABELLED)] = cv2.GC_BGD, cv2.GC_FGD
    cv2.setRNGSeed(0)
    cv2.grabCut(
        rgb, state, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 5, cv2.GC_INIT_WITH_MASK
    )
    is_object = np.isin(state, (cv2.GC_FGD, cv2.GC_PR_FGD))
    return is_object * _nearest(marks, (marks > 0) & (marks != UNLABELLED))


def _nearest(marks: np.ndarray, is_source: np.ndarray) -> np.ndarray:
    places = distance_transform_edt(~is_source, return_distances=False, return_indices=True)
    return marks[tuple(places)]


def _walker(rgb: np.ndarray, marks: np.ndarray) -> np.ndarray:
    values, seeds = np.unique(marks, return_inverse=True)
    if len(values) < 3:
        return _nearest(marks, marks != UNLABELLED)
    seeds = (seeds.reshape(marks.shape) + 1) % len(values)  # 0 is unlabelled
    return values[random_walker(rgb / 255, seeds, mode="bf", channel_axis=2) - 1]


def _miou(samples: Sequence[MarkedSample], results: Iterable[np.ndarray]) -> float:
    """Over the classes that the truth has, from one confusion matrix."""
    counts = np.zeros((256, 256))
    for sample, labels in zip(samples, results, strict=True):
        pairs = sample.truth.astype(int) * 256 + labels
        counts += np.bincount(pairs.ravel(), minlength=256**2).reshape(256, 256)
    counts[UNLABELLED] = 0
    shared, is_there = counts.diagonal(), counts.sum(1) > 0
    return 100 * float(
        np.mean(shared[is_there] / (counts.sum(0) + counts.sum(1) - shared)[is_there])
    )
