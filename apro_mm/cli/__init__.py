"""The `apro-mm` command. Each subcommand is a module with `configure` and `run`.

They import torch and the frameworks only when run, so that `doctor` works when those do not.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from apro_mm import __version__
from apro_mm.cli import (
    check,
    demo,
    doctor,
    dry_run,
    evaluate,
    export,
    fetch,
    install_mmcv,
    label,
    predict,
    refine,
    segment,
    test_config,
    train,
    train_config,
)
from apro_mm.cores import share_cores
from apro_mm.devices import check_device_name
from apro_mm.errors import exit_on_user_error
from apro_mm.launch_options import add_device

COMMANDS = {
    "label": label,
    "check": check,
    "train": train,
    "predict": predict,
    "evaluate": evaluate,
    "export": export,
    "fetch": fetch,
    "train-config": train_config,
    "test-config": test_config,
    "demo": demo,
    "doctor": doctor,
    "dry-run": dry_run,
    "install-mmcv": install_mmcv,
    "refine": refine,
    "segment": segment,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("apro-mm", description="Segmentation from cheap labels.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        if module not in (train_config, test_config):  # which share the tools' flags
            add_device(command)
    args = parser.parse_args(argv)
    share_cores()
    with exit_on_user_error():
        check_device_name(args.device)
        COMMANDS[args.command].run(args)
