"""`apro-mm refine` beside PAMR and a compiled dense CRF, on real networks' output."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from torch import Tensor

from apro_mm.api.segmenting import refine
from apro_mm.benchmark.coarse_outputs import KINDS, VOC_CLASSES, write_outputs
from apro_mm.data.coarse.scores import Coarse, Reading, read_coarse
from apro_mm.data.images import read_label_png, read_rgb
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.scoring.pixels import confusion_of
from apro_mm.inference.refining import guide_at, refined_labels
from apro_mm.ops.guides import resize
from apro_mm.ops.refinement import Refinement, best_classes, most_likely
from apro_mm.teachers.clip.pamr import pamr

CPU = torch.device("cpu")
LARGE = 4000, 6000


class CrfSettings(NamedTuple):
    """`least` is the floor of the probabilities, which decides how far labels can move."""

    weight: float = 3
    spatial_std: float = 30
    colour_std: float = 13
    smoothing: float = 0.5
    iterations: int = 10
    least: float = 0.1


class PamrSettings(NamedTuple):
    """`scale` is that of the image at which it runs, and `power` sharpens or flattens its input."""

    scale: float = 1.5
    passes: int = 1
    power: float = 4


def by_crf(scores: Tensor, rgb: np.ndarray, settings: CrfSettings = CrfSettings()) -> Tensor:  # noqa: B008
    """Probabilities [K, h, w] and an image [H, W, 3] -> labels [H, W]"""
    from pydensecrf.densecrf import DenseCRF2D

    height, width = rgb.shape[:2]
    is_hard = bool(((scores == 0) | (scores == 1)).all())
    logits = resize(
        scores.clamp(min=settings.least if is_hard else 1e-4).log()[None], (height, width)
    )
    crf = DenseCRF2D(width, height, len(scores))
    crf.setUnaryEnergy(-logits[0].flatten(1).numpy())
    crf.addPairwiseGaussian(sxy=3, compat=settings.smoothing)
    crf.addPairwiseBilateral(settings.spatial_std, settings.colour_std, rgb, settings.weight)
    beliefs = torch.from_numpy(np.array(crf.inference(settings.iterations)))
    return best_classes(beliefs.view(-1, height, width), (height, width))


def by_pamr(scores: Tensor, rgb: np.ndarray, settings: PamrSettings = PamrSettings()) -> Tensor:  # noqa: B008
    """As `by_crf`. Like APro, it leaves out the classes that win nowhere."""
    size = [max(round(side * settings.scale), 1) for side in rgb.shape[:2]]
    classes, present = most_likely(scores)
    guide = guide_at(rgb, size, CPU)[None]
    present = F.normalize(resize(present[None], size) ** settings.power, p=1, dim=1)
    for _ in range(settings.passes):
        present = pamr(present, guide)
    return classes[best_classes(present[0], rgb.shape[:2])]


def _unrefined(scores: Tensor, rgb: np.ndarray) -> Tensor:
    return best_classes(scores, rgb.shape[:2])


class Case(NamedTuple):
    name: str
    rgb: np.ndarray
    coarse: Coarse
    truth: np.ndarray


def cases_of(folder: Path, kind: str) -> Iterator[Case]:
    source = folder / KINDS[kind][0]
    for path in sorted((folder / kind).iterdir()):
        rgb = read_rgb(source / f"images/{path.stem}.png")
        truth = read_label_png(source / f"truth/{path.stem}.png")
        if "foreground" in kind:
            truth = np.where(truth == UNLABELLED, truth, truth > 0)
        yield Case(path.stem, rgb, read_coarse(path, truth.shape, Reading(channels="first")), truth)


def mean_iou(confusion: np.ndarray) -> float:
    hits = confusion.diagonal()
    unions = confusion.sum(0) + confusion.sum(1) - hits
    return 100 * float((hits[unions > 0] / unions[unions > 0]).mean())


def score_refining(data: Path, split: str, work_dir: Path) -> list[dict]:
    """A row for each kind. APro's mIoU is the command's. Times are from arrays to labels."""
    folder, rows = work_dir / split, []
    write_outputs(data, split, folder)
    for kind, (source, *_) in KINDS.items():
        out = folder / "refined" / kind
        refine(folder / source / "images", folder / kind, out=out, device="cpu", progress=False)
        confusions: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((VOC_CLASSES,) * 2, int))
        seconds: dict[str, list[float]] = defaultdict(list)
        for case in cases_of(folder, kind):
            for title, method in _methods(case).items():
                start = time.process_time()
                labels = method()
                seconds[title].append(time.process_time() - start)
                if title == "APro":
                    labels = read_label_png(out / f"{case.name}.png")
                confusions[title] += confusion_of(case.truth, labels, VOC_CLASSES)
        row: dict = {"kind": kind} | {title: mean_iou(each) for title, each in confusions.items()}
        row |= {
            f"{title}, ms": 1000 * float(np.mean(seconds[title])) for title in list(seconds)[1:]
        }
        print(json.dumps(row), flush=True)
        rows.append(row)
    return rows


def _methods(case: Case) -> dict[str, Callable[[], np.ndarray]]:
    rgb, coarse, size = case.rgb, case.coarse, (case.rgb.shape[0], case.rgb.shape[1])

    def peer(method: Callable[[Tensor, np.ndarray], Tensor]) -> Callable[[], np.ndarray]:
        if len(coarse.values) == 1:
            method = _unrefined
        return lambda: coarse.values[method(coarse.probabilities.float(), rgb).numpy()]

    def ours() -> np.ndarray:
        guide = guide_at(rgb, Refinement().working_size(*size), CPU)
        return refined_labels(Refinement(), coarse, guide, size)[0]

    return {
        "not refined": peer(_unrefined),
        "APro": ours,
        "CRF": peer(by_crf),
        "PAMR": peer(by_pamr),
    }


def large_photograph_costs(data: Path, work_dir: Path) -> list[dict]:
    """The whole command on 24 megapixels with 21 classes, in a process of its own."""
    work_dir.mkdir(parents=True, exist_ok=True)
    photo, coarse = work_dir / "large.jpg", work_dir / "large.npy"
    stem = (data / "coarse/test.txt").read_text().split()[0]
    with Image.open(data / f"voc/VOCdevkit/VOC2012/JPEGImages/{stem}.jpg") as image:
        image.resize(LARGE[::-1], Image.Resampling.BICUBIC).save(photo, quality=92)
    scores = torch.from_numpy(np.load(data / f"coarse/dino/{stem}.npy")).float()
    np.save(coarse, resize(scores[None], (24, 36))[0].numpy())
    program = f"""import resource, time, apro_mm.workflows.refine, apro_mm as am
start = time.monotonic()
am.refine({str(photo)!r}, {str(coarse)!r}, out={str(work_dir / "large")!r}, device="cpu")
print(time.monotonic() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"""
    start = time.monotonic()
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    seconds, megabytes = map(float, printed.stdout.split()[-2:])
    return [{"seconds": seconds, "with imports": time.monotonic() - start, "peak MiB": megabytes}]
