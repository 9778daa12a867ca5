"""`fetch`, `demo` and `dry_run`: what comes before real work."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from apro_mm.calls import (
    PathLike,
    Paths,
    Report,
    as_list,
    check_choice,
    check_positive,
    existing,
    public,
)
from apro_mm.devices import Device, choose_device
from apro_mm.install.requirements import require_engine
from apro_mm.log import logger

DEMO_TASKS, DEMO_MODELS = ("box", "scribble", "point"), ("frozen-rcnn", "solov2")


@public
def fetch(
    what: Paths, *, out: PathLike | None = None, device: Device = None, progress: bool = True
) -> Report:
    """Fetches the weights that commands, models or configs need. It needs no device.

    >>> fetch(["train", "label"], out="weights")
    """
    from apro_mm.workflows.fetch import fetch_weights

    return fetch_weights([str(each) for each in as_list(what)], None if out is None else Path(out))


@public
def demo(
    task: str = "box",
    *,
    out: PathLike = "work_dirs/demo",
    iters: int | None = None,
    model: str | None = None,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Makes a small data set, trains on its cheap labels, and draws what was learned.

    >>> demo(out="work_dirs/demo")
    """
    check_choice("task", task, DEMO_TASKS)
    check_choice("model", model, DEMO_MODELS)
    check_positive(iters=iters)
    require_engine()
    from apro_mm.workflows.demos import demonstrate

    return demonstrate(task, Path(out), iters, model, device)


@public
def dry_run(
    config: PathLike,
    *,
    data_root: PathLike | None = None,
    gpus: int | None = None,
    steps: int = 30,
    amp: bool = False,
    cfg_options: Sequence[str] = (),
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Checks a config's data, takes a few steps, and estimates the whole run's memory and time.

    Each line is also logged, as soon as it is known.

    >>> dry_run("configs/solov2/solov2_apro_r50_1x_voc.py", data_root="data/voc")
    """
    check_positive(gpus=gpus, steps=steps)
    path, lines = existing(config), []
    require_engine()
    from apro_mm.engine.runner import running_on
    from apro_mm.workflows import dry_run as trial

    with running_on(choose_device(device)):
        tried = trial.config_to_try(
            path, None if data_root is None else str(data_root), cfg_options, amp
        )
        for line in trial.dry_run(tried, steps, gpus):
            logger.info(line)
            lines.append(line)
    return Report("\n".join(lines))
