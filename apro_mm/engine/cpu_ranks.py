"""Starting distributed training where there is no GPU."""

from __future__ import annotations

import os
import subprocess
from datetime import timedelta

import torch.distributed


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
