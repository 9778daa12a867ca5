"""Starting and ending distributed training where there is no GPU."""

from __future__ import annotations

import gc
import os
import subprocess
from datetime import timedelta

import torch.distributed
from mmengine.dist import is_distributed


def join_cpu_ranks(launcher: str, dist_cfg: dict) -> None:
    """Reads the variables of torchrun ("pytorch") or of srun ("slurm"), as MMEngine does."""
    if launcher == "slurm":
        variables = os.environ
        variables["RANK"] = variables["SLURM_PROCID"]
        variables["WORLD_SIZE"] = variables["SLURM_NTASKS"]
        variables["LOCAL_RANK"] = variables.get("SLURM_LOCALID", "0")
        variables["MASTER_PORT"] = str(dist_cfg.get("port") or variables.get("MASTER_PORT", 29500))
        if "MASTER_ADDR" not in variables:
            command = ["scontrol", "show", "hostnames", variables["SLURM_NODELIST"]]
            variables["MASTER_ADDR"] = subprocess.check_output(command, text=True).split()[0]
    timeout = timedelta(seconds=dist_cfg.get("timeout", 1800))
    torch.distributed.init_process_group("gloo", timeout=timeout)


def leave_cpu_ranks() -> None:
    """For the end of a program, once it has let go of its runner.

    A Gloo thread that frees a tensor while Python shuts down aborts its process, and torchrun then
    kills the other ranks. Those threads end only when nothing holds their group.
    """
    if is_distributed() and torch.distributed.get_backend() == "gloo":
        gc.collect()
        torch.distributed.destroy_process_group()
