"""What `apro-mm train` reaches from boxes, beside other models in the same time.

A set is a root with train and val splits, whose objects have masks. A run's row is kept in its
folder, so a benchmark that was stopped goes on.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import apro_mm as am
from apro_mm.data.files import read_json, replacing, write_json
from apro_mm.data.work_dir import WorkDir

OURS, LITE, MASK_RCNN = "frozen-rcnn", "lite", "Mask R-CNN R50, true masks"
# Not measured here: longer runs on a GPU, from true masks, at other sizes.
PUBLISHED = {
    "balloons": (79, 82, "Mask R-CNN R50, in users' logs"),
    "coco": (40.3, 40.3, "RF-DETR Seg Nano, on all of COCO"),
}
ABLATION_STEPS = 300


def score_default(sets: Sequence[Path], work_dir: Path) -> list[dict]:
    return [_default_row(data, work_dir) for data in sets]


def score_against_peers(
    sets: Sequence[Path], work_dir: Path, minutes: Sequence[float] = ()
) -> list[dict]:
    """Each model gets each of these `minutes`, and those that the default took. Draws a plot."""
    rows = []
    for data in sets:
        rows.append(default := _default_row(data, work_dir))
        for budget in [*minutes, round(default["minutes"], 1)]:
            for model in [OURS, LITE, MASK_RCNN] if budget in minutes else [LITE, MASK_RCNN]:
                folder = work_dir / data.name / f"{model.split()[0]}-{budget:g}"
                rows.append(_row(data, folder, model, partial(_train, model, data, folder, budget)))
    _plot(rows, work_dir / "minutes.png")
    return rows


def score_ablation(sets: Sequence[Path], work_dir: Path) -> list[dict]:
    """Short runs of the default's config, on its views, with parts of the loss left out."""
    variants: dict[str, dict[str, Any]] = {
        "projection": dict(loss_pairwise=None, draft_weight=0),
        "projection, APro": dict(draft_weight=0),
        "projection, drafts": dict(loss_pairwise=None),
        "projection, drafts, APro": {},
    }
    rows = []
    for data in sets:
        _default_row(data, work_dir)
        for index, (title, options) in enumerate(variants.items()):
            default, folder = (
                work_dir / data.name / name for name in ("default", f"ablation-{index}")
            )
            rows.append(
                _row(data, folder, title, partial(_train_variant, default, folder, options))
            )
    return rows


def _default_row(data: Path, work_dir: Path) -> dict:
    folder = work_dir / data.name / "default"
    return _row(data, folder, OURS, partial(_train, OURS, data, folder, None))


def _train(model: str, data: Path, folder: Path, minutes: float | None) -> None:
    if model != MASK_RCNN:
        am.train(data, work_dir=folder, model=model, minutes=minutes, progress=False)
        return
    from apro_mm.benchmark.mask_rcnn_peer import train_mask_rcnn

    assert minutes is not None
    train_mask_rcnn(data, folder, minutes)


def _train_variant(default: Path, folder: Path, options: dict[str, Any]) -> None:
    from apro_mm.engine.config_text import read_config
    from apro_mm.engine.frozen_rcnn.standalone import standalone_runner
    from apro_mm.engine.progress import train_and_validate

    run, config = WorkDir(folder.absolute()), read_config(WorkDir(default).config)
    run.write_record(**WorkDir(default).read_record())
    if not run.cache.exists():
        run.cache.symlink_to(WorkDir(default).cache.absolute())
    config.work_dir, config.train_cfg.max_iters = str(run.path), ABLATION_STEPS
    config.model.loss_pairwise.warmup_iters = ABLATION_STEPS // 10
    config.model.update(options)
    train_and_validate(config, standalone_runner)


def _row(data: Path, folder: Path, model: str, train: Callable[[], None]) -> dict:
    """The minutes run from reading the labels to the last checkpoint."""
    if (kept := folder / "row.json").exists():
        return read_json(kept)
    start, run = time.time(), WorkDir(folder)
    train()
    last = run.checkpoint()
    assert last is not None
    if not run.metrics.exists():
        am.evaluate(data, work_dir=folder, out=folder, progress=False)
    metrics = read_json(run.metrics)
    row = {
        "set": data.name,
        "model": model,
        "minutes": (last.stat().st_mtime - start) / 60,
        "mask AP": metrics["mask_ap"],
        "mask AP50": metrics["mask_ap50"],
        "box AP": metrics["box_ap"],
        "mask AP with no cap": (metrics["uncapped"] or metrics)["mask_ap"],
    }
    write_json(kept, row)
    return row


def _plot(rows: Sequence[dict], path: Path) -> None:
    names = list(dict.fromkeys(row["set"] for row in rows))
    figure = Figure(figsize=(1 + 4 * len(names), 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for model in (OURS, LITE, MASK_RCNN):
            own = (row for row in rows if (row["set"], row["model"]) == (name, model))
            points = sorted((row["minutes"], row["mask AP"]) for row in own)
            axes.plot(*zip(*points, strict=True), "o-", label=model, clip_on=False)
        if name in PUBLISHED:
            low, high, source = PUBLISHED[name]
            axes.axhspan(low - 0.3, high + 0.3, color="lightgrey", label=f"published: {source}")
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="minutes of training", ylabel="mask AP on val", xlim=0, ylim=(0, 100))
        axes.legend(fontsize="small", loc=(0.25, 0.22), frameon=False)
    with replacing(path) as partial_file:
        figure.savefig(partial_file, format="png")
