"""Shared by the tests of models, tools and configs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from mmengine.dataset import pseudo_collate
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import DATASETS, MODELS, init_default_scope

from apro_mm.engine.launch import load_config

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"


def config_for(name, data_root=None, **options):
    """Options are named as for --cfg-options, with "__" for the dots."""
    config = load_config(CONFIGS / f"{name}.py", data_root)
    config.merge_from_dict({key.replace("__", "."): value for key, value in options.items()})
    init_default_scope(config.default_scope)
    return config


def build_model(config):
    """With random weights wherever the real ones would be downloaded."""
    if "init_cfg" in config.model.get("backbone", {}):
        config.model.backbone.init_cfg = None
    torch.manual_seed(0)
    model = revert_sync_batchnorm(MODELS.build(config.model))
    model.init_weights()
    return model


def batch_of(dataset_config, indices):
    dataset = DATASETS.build(dataset_config)
    np.random.seed(0)
    return pseudo_collate([dataset[index] for index in indices])


def losses_of(model, batch):
    return model(**model.data_preprocessor(batch, training=True), mode="loss")


def assert_trains(model, losses):
    """The loss is finite, and every trainable parameter gets a finite gradient."""
    model.zero_grad()
    total, _ = model.parse_losses(losses)
    total.backward()
    assert total.isfinite()
    for name, parameter in model.named_parameters():
        if parameter.requires_grad:
            assert parameter.grad is not None and parameter.grad.isfinite().all(), name


def run_python(*arguments, **environment):
    return run_command(sys.executable, *arguments, **environment)


def run_command(*arguments, **environment):
    command = list(map(str, arguments))
    return subprocess.run(
        command, capture_output=True, text=True, env={**os.environ, **environment}, timeout=400
    )
