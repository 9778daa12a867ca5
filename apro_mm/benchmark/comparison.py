"""Training and testing several configs on one data set, and tabulating their scores."""

from __future__ import annotations

import argparse
import hashlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mmengine.config import Config

from apro_mm.data.files import read_json, write_json
from apro_mm.errors import AProError

SCORES = {"coco/segm_mAP": 100, "coco/bbox_mAP": 100, "mIoU": 1}  # the first that a run reports


def compare(tools: Path, argv: Sequence[str] | None = None) -> None:
    """`tools` is the folder of train.py and test.py."""
    parser = argparse.ArgumentParser(description=__doc__, epilog="Finished runs are not repeated.")
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--data-root", required=True)
    parser.add_argument("--work-dir", type=Path, default=Path("work_dirs/compare"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, which share the cores")
    parser.add_argument("--cfg-options", nargs="+", default=[], help="overrides, as a.b=value")
    args = parser.parse_args(argv)
    # Not in the pool: MMEngine reloads pkg_resources as it reads, which breaks other threads.
    settings = {
        c: Config.fromfile(str(c), import_custom_modules=False).to_dict() for c in args.configs
    }
    with ThreadPoolExecutor(args.jobs) as pool:
        runs = {
            c: [pool.submit(_run, tools, c, settings[c], seed, args) for seed in args.seeds]
            for c in args.configs
        }
    print("| Config | Score | By seed | Minutes of training |\n|---|---|---|---|")
    for config, futures in runs.items():
        scores, seconds = zip(*(future.result() for future in futures), strict=True)
        by_seed = ", ".join(f"{score:.1f}" for score in scores)
        mean, minutes = statistics.mean(scores), max(seconds) / 60
        print(f"| {config.stem} | {mean:.1f} | {by_seed} | {minutes:.1f} |")


def _run(
    tools: Path, config: Path, settings: dict, seed: int, args: argparse.Namespace
) -> tuple[float, float]:
    """The score, and the seconds that training took."""
    options = [
        "--data-root",
        args.data_root,
        "--cfg-options",
        *args.cfg_options,
        f"randomness.seed={seed}",
    ]
    key = hashlib.sha256(repr((settings, options)).encode()).hexdigest()[:8]
    folder = args.work_dir / f"{config.stem}-seed{seed}-{key}"
    environment = dict(os.environ)
    if args.jobs > 1:
        environment["OMP_NUM_THREADS"] = str(max((os.cpu_count() or 1) // args.jobs, 1))

    def call(tool: str, *arguments: str | Path) -> None:
        log = folder / f"{tool}.log"
        print(f"{tool}: {config.stem}, seed {seed} (log: {log})", file=sys.stderr, flush=True)
        with log.open("w") as output:
            command = [sys.executable, tools / f"{tool}.py", config, *arguments]
            if subprocess.run(command, stdout=output, stderr=output, env=environment).returncode:
                raise AProError(f"{tool}.py failed for {config}; see {log}")

    if not (folder / "result.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        start = time.monotonic()
        call("train", "--work-dir", folder, *options, f"train_cfg.val_begin={10**9}")
        seconds = time.monotonic() - start
        checkpoint = (folder / "last_checkpoint").read_text().strip()
        call("test", checkpoint, "--work-dir", folder / "test", *options)
        metrics = read_json(max((folder / "test").glob("*/*.json")))
        score = next(metrics[name] * scale for name, scale in SCORES.items() if name in metrics)
        write_json(folder / "result.json", [score, seconds])
    score, seconds = read_json(folder / "result.json")
    return score, seconds
