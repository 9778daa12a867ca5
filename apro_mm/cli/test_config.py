"""Evaluate a config's checkpoint, as tools/test.py does."""

from argparse import ArgumentParser, Namespace

from apro_mm.calls import existing
from apro_mm.install.requirements import require_engine
from apro_mm.launch_options import add_testing_options


def configure(parser: ArgumentParser) -> None:
    add_testing_options(parser)


def run(args: Namespace) -> None:
    existing(args.config)
    require_engine()
    from apro_mm.engine import cpu_ranks, launch

    launch.test_with(args)
    cpu_ranks.leave_cpu_ranks()
