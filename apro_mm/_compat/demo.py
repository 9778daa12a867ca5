"""`run_demo`, whose model for boxes is SOLOv2."""

from pathlib import Path

from apro_mm.errors import InputError
from apro_mm.log import printing_log
from apro_mm.workflows.demos import demonstrate


def run_demo(task: str, out: Path, iterations: int) -> None:
    if iterations < 1:
        raise InputError(f"--iters must be at least 1, got {iterations}")
    with printing_log():
        print(demonstrate(task, out, iterations, "solov2" if task == "box" else None))
