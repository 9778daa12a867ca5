"""Training and testing several configs on the same data, and tabulating their scores."""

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
from typing import NamedTuple

from mmengine.config import Config

from apro_mm.benchmark.comparison_plot import draw_comparison
from apro_mm.benchmark.step import loss_cost
from apro_mm.cores import usable_cores
from apro_mm.data.files import read_json, write_json
from apro_mm.errors import AProError

SCORES = {"coco/segm_mAP": 100, "coco/bbox_mAP": 100, "mIoU": 1}  # the first that a run reports


class Result(NamedTuple):
    score: float
    seconds: float  # of training
    folder: Path


def compare(tools: Path, argv: Sequence[str] | None = None) -> None:
    """`tools` is the folder of train.py and test.py."""
    parser = argparse.ArgumentParser(description=__doc__, epilog="Finished runs are not repeated.")
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--data-root", required=True, action="append", help="may be repeated")
    parser.add_argument("--work-dir", type=Path, default=Path("work_dirs/compare"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, which share the cores")
    parser.add_argument("--cfg-options", nargs="+", default=[], help="overrides, as a.b=value")
    parser.add_argument(
        "--options-for",
        nargs="+",
        action="append",
        default=[],
        metavar=("DATA_ROOT", "OPTION"),
        help="overrides for one of the data sets",
    )
    parser.add_argument("--costs", action="store_true", help="also time each pairwise loss")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the table")
    args = parser.parse_args(argv)
    if unknown := [root for root, *_ in args.options_for if root not in args.data_root]:
        parser.error(f"--options-for names {unknown[0]}, which is no --data-root")
    # Not in the pool: MMEngine reloads pkg_resources as it reads, which breaks other threads.
    settings = {
        c: Config.fromfile(str(c), import_custom_modules=False).to_dict() for c in args.configs
    }
    with ThreadPoolExecutor(args.jobs) as pool:
        runs = {
            (root, config): [
                pool.submit(_run, tools, config, settings[config], root, seed, args)
                for seed in args.seeds
            ]
            for root in args.data_root
            for config in args.configs
        }
    print("| Data | Config | Score | By seed | Minutes of training | Loss, ms a step |")
    print("|---" * 6 + "|")
    panels: dict[str, dict[str, tuple[list[float], float | None]]] = {}
    for (root, config), futures in runs.items():
        results = [future.result() for future in futures]
        scores, minutes = [each.score for each in results], max(r.seconds for r in results) / 60
        # After all training, which would disturb the timing.
        cost = _cost(results[0].folder, config) if args.costs else None
        cells = [Path(root).name, config.stem, f"{statistics.mean(scores):.1f}"]
        cells += [", ".join(f"{score:.1f}" for score in scores), f"{minutes:.1f}"]
        print(f"| {' | '.join(cells)} | {'' if cost is None else round(cost)} |", flush=True)
        panels.setdefault(Path(root).name, {})[config.stem] = scores, cost
    if args.plot:
        draw_comparison(panels, args.plot)


def _cost(folder: Path, config: Path) -> float:
    checkpoint = (folder / "last_checkpoint").read_text().strip()
    return loss_cost(folder / config.name, checkpoint)  # the config as training wrote it


def _run(
    tools: Path, config: Path, settings: dict, root: str, seed: int, args: argparse.Namespace
) -> Result:
    options = [
        "--data-root",
        root,
        "--cfg-options",
        *args.cfg_options,
        *(option for name, *own in args.options_for if name == root for option in own),
        f"randomness.seed={seed}",
    ]
    key = hashlib.sha256(repr((settings, options)).encode()).hexdigest()[:8]
    folder = args.work_dir / f"{config.stem}-seed{seed}-{key}"
    environment = dict(os.environ)
    if args.jobs > 1:
        environment["OMP_NUM_THREADS"] = str(max(usable_cores() // args.jobs, 1))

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
    return Result(score, seconds, folder)
