"""Trains and tests several configs on one data set, and prints a table. See --help."""

from pathlib import Path

from apro_mm.cores import share_cores
from apro_mm.errors import exit_on_user_error

if __name__ == "__main__":
    share_cores()
    with exit_on_user_error():
        from apro_mm.benchmark.comparison import compare

        compare(Path(__file__).parent)
