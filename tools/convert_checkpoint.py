"""Converts one of the APro authors' published checkpoints, for tools/test.py."""

import argparse
from pathlib import Path

from apro_mm.errors import exit_on_user_error

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="our config of the same model")
    parser.add_argument("released", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    with exit_on_user_error():
        from apro_mm.workflows.convert_checkpoint import convert_released

        count = convert_released(args.config, args.released, args.out)
    print(f"Wrote all {count} tensors to {args.out}.")
