"""Converting the checkpoints that APro's authors published, which use MMDetection 2.25's names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from mmdet.datasets import CocoDataset
from mmdet.registry import MODELS
from mmengine.registry import init_default_scope
from torch import Tensor

from apro_mm.data.files import refuse_to_overwrite
from apro_mm.engine.checkpoints import check_weights_match, load_checkpoint, weights_in
from apro_mm.engine.launch import load_config
from apro_mm.errors import InputError
from apro_mm.weights.tensor_files import save_tensors

RENAMES = (
    (r"^module\.", ""),
    # SOLOv2
    (r"^bbox_head\.feature_convs\.", "mask_head.mask_feature_head.convs_all_levels."),
    (r"^bbox_head\.solo_mask\.", "mask_head.mask_feature_head.conv_pred."),
    (r"^bbox_head\.kernel_convs\.", "mask_head.kernel_convs."),
    (r"^bbox_head\.cate_convs\.", "mask_head.cls_convs."),
    (r"^bbox_head\.solo_kernel\.", "mask_head.conv_kernel."),
    (r"^bbox_head\.solo_cate\.", "mask_head.conv_cls."),
    # Mask2Former, whose decoder attends to the image first and to the other queries second
    (r"(pixel_decoder\.encoder\.layers\.\d+)\.attentions\.0\.", r"\1.self_attn."),
    (r"(transformer_decoder\.layers\.\d+)\.attentions\.0\.", r"\1.cross_attn."),
    (r"(transformer_decoder\.layers\.\d+)\.attentions\.1\.", r"\1.self_attn."),
    (r"^(panoptic_head\..*)\.ffns\.0\.", r"\1.ffn."),
)


def rename_keys(weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    renamed = {}
    for key, tensor in weights.items():
        for pattern, replacement in RENAMES:
            key = re.sub(pattern, replacement, key)
        if key in renamed:
            raise InputError(f"two tensors of the checkpoint would both become {key}")
        renamed[key] = tensor
    return renamed


def convert_released(config_path: Path, source: Path, target: Path) -> int:
    """Writes a checkpoint for the config's model, or fails if any tensor is unaccounted for.

    Returns the number of tensors.
    """
    refuse_to_overwrite([target], [source])
    config, checkpoint = load_config(config_path), load_checkpoint(source)
    weights = rename_keys(weights_in(checkpoint, str(source)))
    init_default_scope("mmdet")
    check_weights_match(MODELS.build(config.model), weights, str(source))
    classes = config.test_dataloader.dataset.get("metainfo", CocoDataset.METAINFO)["classes"]
    trained_on = checkpoint.get("meta", {}).get("CLASSES") or classes
    if list(trained_on) != list(classes):
        raise InputError(f"{source} has the classes {list(trained_on)}, not {list(classes)}")
    meta = dict(dataset_meta=dict(classes=tuple(classes)))
    save_tensors(target, dict(state_dict=weights, meta=meta))
    return len(weights)
