"""What `apro-mm demo` does: make a small data set, train on it, and draw what was learned."""

from pathlib import Path

from apro_mm._compat.renames import former_names
from apro_mm.calls import Report, refuse
from apro_mm.devices import Device, choose_device
from apro_mm.errors import require_extra
from apro_mm.install.requirements import require_framework
from apro_mm.log import logger

FRAMEWORK_STEPS = 600


def demonstrate(
    task: str, out: Path, steps: int | None = None, model: str | None = None, device: Device = None
) -> Report:
    """`task` is "box", "scribble" or "point". Only boxes with the default model need no mmcv."""
    if task != "box":
        refuse("is for --task box", model=model)
    require_extra("skimage", "demo")
    folder, picture = out / task, out / f"{task}.png"
    if task == "box" and model != "solov2":
        from apro_mm.workflows.demos.frozen_rcnn import run_default_demo

        return run_default_demo(out / "frozen-rcnn", steps, picture, device)
    require_framework("mmdet" if task == "box" else "mmseg")
    from apro_mm.engine.runner import running_on

    logger.info(f"Making a data set in {folder}, and training on its {task} labels.")
    with running_on(choose_device(device)):
        if task == "box":
            from apro_mm.workflows.demos.boxes import run_box_demo

            score = run_box_demo(folder, steps or FRAMEWORK_STEPS, picture)
        else:
            from apro_mm.workflows.demos.marks import run_sparse_demo

            score = run_sparse_demo(task, folder, steps or FRAMEWORK_STEPS, picture)
    return Report(f"{score}\nPicture: {picture}", picture)


__getattr__ = former_names(__name__)
