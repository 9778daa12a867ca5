"""Trains and tests several configs on one data set, and prints a table. See --help."""

from pathlib import Path

from apro_mm.errors import exit_on_user_error

if __name__ == "__main__":
    with exit_on_user_error():
        from apro_mm.benchmark.comparison import compare

        compare(Path(__file__).parent)
