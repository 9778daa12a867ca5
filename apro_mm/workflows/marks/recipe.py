"""A config that suits the user's marks."""

from __future__ import annotations

from collections.abc import Sequence

from mmengine.config import Config
from mmengine.device import get_device

from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.shown_images import LOAD_AS_SHOWN
from apro_mm.workflows.model_choices import Model

KEPT = (
    "default_scope custom_imports runner_type custom_hooks default_hooks env_cfg visualizer "
    "log_processor model optim_wrapper param_scheduler auto_scale_lr test_evaluator test_cfg"
)


def make_config(model: Model, classes: Sequence[str], are_clicks: bool) -> Config:
    """All but the paths and the number of steps."""
    name = model.config.replace("scribble", "point") if are_clicks else model.config
    base = load_config(packaged_config(name))
    config = Config({key: base[key] for key in KEPT.split()})
    config.model.decode_head.num_classes = len(classes)
    workers = 0 if get_device() == "cpu" else 4
    dataset = dict(type="SparseSegDataset", metainfo=dict(classes=classes), skip_unlabelled=True)
    for split in ("train", "test"):
        loader = base[f"{split}_dataloader"]
        pipeline = [LOAD_AS_SHOWN, *loader.dataset.pipeline[1:]]
        own = dict(dataset, pipeline=pipeline, test_mode=split == "test")
        config[f"{split}_dataloader"] = dict(loader, num_workers=workers, dataset=own)
    config.test_pipeline = [LOAD_AS_SHOWN, *base.test_pipeline[1:]]
    config.randomness = dict(seed=0)
    return config
