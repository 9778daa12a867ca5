"""Trains a model of either framework. See --help."""

from apro_mm.cores import share_cores
from apro_mm.errors import exit_on_user_error

if __name__ == "__main__":
    share_cores()
    with exit_on_user_error():
        from apro_mm.engine.cpu_ranks import leave_cpu_ranks
        from apro_mm.engine.launch import train

        train()
        leave_cpu_ranks()
