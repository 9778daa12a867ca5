"""Build mmcv's ops against the installed torch. --device cuda builds for CUDA without a GPU."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.install.mmcv import install_mmcv


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace even a working mmcv")
    parser.add_argument("--build-dir", type=Path, help="keep the build here, so that it can resume")


def run(args: Namespace) -> None:
    if device := getattr(args, "device", None):
        os.environ["FORCE_CUDA"] = "1" if device.startswith("cuda") else "0"
    install_mmcv(args.build_dir, args.force)
