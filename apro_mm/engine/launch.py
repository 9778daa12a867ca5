"""What tools/train.py and tools/test.py do, for a config of either framework."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from mmengine.config import Config, DictAction
from mmengine.registry import RUNNERS
from mmengine.runner import Runner

from apro_mm.devices import choose_device
from apro_mm.engine.config_text import read_config
from apro_mm.engine.runner import runner_device, running_on
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_framework
from apro_mm.launch_options import TESTING, TRAINING, add_testing_options, add_training_options

SCOPES = {"mmdet": "apro_mm.det", "mmseg": "apro_mm.seg"}
LOADERS = ("train_dataloader", "val_dataloader", "test_dataloader")


def train(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=TRAINING)
    add_training_options(parser)
    train_with(parser.parse_args(argv))


def train_with(args: argparse.Namespace) -> None:
    device, config = choose_device(args.device), _config_from(args)
    if args.amp:
        with running_on(device):
            use_mixed_precision(config)
    if args.auto_scale_lr:
        if "base_batch_size" not in config.get("auto_scale_lr", {}):
            raise InputError(
                f"--auto-scale-lr needs auto_scale_lr.base_batch_size in {args.config}"
            )
        config.auto_scale_lr.enable = True
    if args.resume:
        config.resume, config.load_from = True, None if args.resume == "auto" else args.resume
    with running_on(device):
        build_runner(config).train()


def test(argv: Sequence[str] | None = None) -> dict:
    parser = argparse.ArgumentParser(description=TESTING)
    add_testing_options(parser)
    return test_with(parser.parse_args(argv))


def test_with(args: argparse.Namespace) -> dict:
    device, config = choose_device(args.device), _config_from(args)
    if not config.get("test_dataloader"):
        raise InputError(f"{args.config} has no test set: its test_dataloader is None")
    config.resume, config.load_from = False, args.checkpoint
    if args.tta:
        if "tta_pipeline" not in config or "tta_model" not in config:
            raise InputError(f"--tta needs tta_model and tta_pipeline in {args.config}")
        config.test_dataloader.dataset.pipeline = config.tta_pipeline
        config.model = dict(config.tta_model, module=config.model)
    is_det = config.default_scope == "mmdet"
    if args.show_dir and is_det:
        config.default_hooks.visualization.update(
            draw=True, test_out_dir=os.path.abspath(args.show_dir)
        )
    elif args.show_dir:
        config.default_hooks.visualization.update(draw=True, interval=1)
        # A visualizer is a singleton of its name, and keeps its first folder.
        config.visualizer.update(name=args.show_dir, save_dir=args.show_dir)
    if args.out and is_det:
        if not args.out.endswith((".pkl", ".pickle")):
            raise InputError(f"--out must name a .pkl file, got {args.out}")
        metrics = config.test_evaluator
        dump = dict(type="DumpDetResults", out_file_path=args.out)
        config.test_evaluator = [*metrics, dump] if isinstance(metrics, list) else [metrics, dump]
    elif args.out:
        config.test_evaluator.output_dir = args.out
    with running_on(device):
        return build_runner(config).test()


def read_any_config(path: str | Path) -> Config:
    """If it builds on a framework that is not installed, the error says how to install that."""
    try:
        return read_config(path)
    except ModuleNotFoundError as error:
        for framework in (name for name in SCOPES if name in str(error)):
            require_framework(framework)
        raise


def load_config(path: str | Path, data_root: str | Path | None = None) -> Config:
    """Reads a config and registers what it names. `data_root` replaces that of every data set."""
    config = read_any_config(path)
    # Imported here because MMEngine would bury the cure in an error of its own.
    if config.get("default_scope") in SCOPES:
        import_module(SCOPES[config.default_scope])
    imports = config.get("custom_imports", {}).get("imports", [])
    for name in [imports] if isinstance(imports, str) else imports:
        import_module(name)
    for name in LOADERS if data_root is not None else ():
        dataset = (config.get(name) or {}).get("dataset", {})
        while "dataset" in dataset:
            dataset = dataset["dataset"]
        dataset["data_root"] = os.fspath(data_root or ".")
    return config


def overrides_in(options: Sequence[str]) -> dict:
    """Of --cfg-options."""
    if wrong := [option for option in options if "=" not in option]:
        raise InputError(f"--cfg-options takes a.b=value, got {wrong[0]!r}")
    parser = argparse.ArgumentParser()
    parser.add_argument("overrides", nargs="*", action=DictAction)
    return parser.parse_args(options).overrides


def use_mixed_precision(config: Config) -> None:
    config.optim_wrapper.type = (
        "CpuAmpOptimWrapper" if runner_device() == "cpu" else "AmpOptimWrapper"
    )


def packaged_config(name: str) -> Path:
    """One of our configs, such as "solov2/solov2_apro_lite.py", in a wheel or in a checkout."""
    package = Path(__file__).parents[1]
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / name


def build_runner(config: Config) -> Runner:
    config.setdefault("runner_type", "AProRunner")
    return RUNNERS.get(config.runner_type).from_cfg(config)


def _config_from(args: argparse.Namespace) -> Config:
    os.environ.setdefault("LOCAL_RANK", str(args.local_rank))
    config = load_config(args.config, args.data_root)
    config.merge_from_dict(overrides_in(args.cfg_options))
    config.launcher = args.launcher
    config.work_dir = (
        args.work_dir or config.get("work_dir") or f"work_dirs/{Path(args.config).stem}"
    )
    return config
