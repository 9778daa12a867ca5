"""Show versions, what is compiled, and the command that cures each problem."""

import sys
from argparse import ArgumentParser, Namespace

from apro_mm.devices import choose_device
from apro_mm.workflows.doctor import diagnose


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if there is a problem."


def run(args: Namespace) -> None:
    problems = 0
    for finding in diagnose():
        print(f"{'PROBLEM' if finding.is_problem else 'ok':8} {finding.subject:16} {finding.state}")
        if finding.cure:
            print(f"{'':25} run: {finding.cure}")
        problems += finding.is_problem
    if getattr(args, "device", None):
        print(f"{'ok':8} {'device':16} {choose_device(args.device)} works")
    if problems:
        sys.exit(1)
