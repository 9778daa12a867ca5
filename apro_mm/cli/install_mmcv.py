"""Build mmcv's ops against the installed torch. FORCE_CUDA=1 builds for CUDA without a GPU."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.install.mmcv import install_mmcv


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace even a working mmcv")
    parser.add_argument("--build-dir", type=Path, help="keep the build here, so that it can resume")


def run(args: Namespace) -> None:
    install_mmcv(args.build_dir, args.force)
