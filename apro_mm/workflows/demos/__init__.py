"""What `apro-mm demo` does: make a small data set, train on it, and draw what was learned."""

from pathlib import Path

from apro_mm.errors import InputError


def run_demo(task: str, out: Path, iterations: int) -> None:
    """`task` is "box", "scribble" or "point". Each needs only its own framework."""
    if iterations < 1:
        raise InputError(f"--iters must be at least 1, got {iterations}")
    folder, picture = out / task, out / f"{task}.png"
    print(f"Making a data set in {folder}, and training on its {task} labels.", flush=True)
    if task == "box":
        from apro_mm.workflows.demos.boxes import run_box_demo

        print(run_box_demo(folder, iterations, picture))
    else:
        from apro_mm.workflows.demos.marks import run_sparse_demo

        print(run_sparse_demo(task, folder, iterations, picture))
    print(f"Picture: {picture}")
