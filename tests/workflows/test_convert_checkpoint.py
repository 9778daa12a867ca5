"""The SOLOv2 names are checked against the authors' own head in test_solov2.py."""

import pytest
import torch

from apro_mm.engine import load_checkpoint
from apro_mm.errors import InputError
from apro_mm.workflows.convert_checkpoint import convert_released, rename_keys
from tests.helpers import CONFIGS, build_model, config_for

NAME = "mask2former/mask2former_apro_r50_50e_voc"


def mmdet_2_head():
    """The shapes of Mask2FormerHead's tensors, under the names of MMDetection 2.25."""
    shapes = {"query_embed.weight": (100, 256), "query_feat.weight": (100, 256)}
    shapes |= {"level_embed.weight": (3, 256), "pixel_decoder.level_encoding.weight": (3, 256)}

    def layer(name, *shape):
        shapes.update({f"{name}.weight": shape, f"{name}.bias": shape[:1]})

    def transformer_layer(name, hidden, norms):
        layer(f"{name}.ffns.0.layers.0.0", hidden, 256)
        layer(f"{name}.ffns.0.layers.1", 256, hidden)
        for index in range(norms):
            layer(f"{name}.norms.{index}", 256)

    layer("cls_embed", 21, 256)
    layer("transformer_decoder.post_norm", 256)
    layer("pixel_decoder.mask_feature", 256, 256, 1, 1)
    for index, channels in enumerate((2048, 1024, 512)):
        layer(f"mask_embed.{2 * index}", 256, 256)
        layer(f"pixel_decoder.input_convs.{index}.conv", 256, channels, 1, 1)
        layer(f"pixel_decoder.input_convs.{index}.gn", 256)
    for name, size in (("lateral_convs", 1), ("output_convs", 3)):
        shapes[f"pixel_decoder.{name}.0.conv.weight"] = (256, 256, size, size)
        layer(f"pixel_decoder.{name}.0.gn", 256)
    for index in range(6):
        name = f"pixel_decoder.encoder.layers.{index}"
        transformer_layer(name, 1024, 2)
        for part, rows in dict(
            sampling_offsets=192, attention_weights=96, value_proj=256, output_proj=256
        ).items():
            layer(f"{name}.attentions.0.{part}", rows, 256)
    for index in range(9):
        transformer_layer(f"transformer_decoder.layers.{index}", 2048, 3)
        for attention in (0, 1):
            name = f"transformer_decoder.layers.{index}.attentions.{attention}.attn"
            shapes |= {f"{name}.in_proj_weight": (768, 256), f"{name}.in_proj_bias": (768,)}
            layer(f"{name}.out_proj", 256, 256)
    return {f"panoptic_head.{name}": torch.randn(shape) for name, shape in shapes.items()}


def test_mask2former_converts_whole_or_not_at_all(tmp_path):
    model, source, target = build_model(config_for(NAME)), tmp_path / "in.pth", tmp_path / "out.pth"
    weights = {**model.backbone.state_dict(prefix="backbone."), **mmdet_2_head()}
    torch.save(dict(state_dict=weights, meta=dict(config="gpu_ids = range(8)")), source)
    assert convert_released(CONFIGS / f"{NAME}.py", source, target) == len(weights)
    model.load_state_dict(load_checkpoint(target)["state_dict"])
    cross = weights["panoptic_head.transformer_decoder.layers.3.attentions.0.attn.in_proj_bias"]
    assert torch.equal(
        model.panoptic_head.transformer_decoder.layers[3].cross_attn.attn.in_proj_bias, cross
    )

    target.unlink()
    weights["panoptic_head.extra.weight"] = weights.pop("panoptic_head.cls_embed.bias")
    torch.save(weights, source)
    with pytest.raises(
        InputError, match=r"missing \(panoptic_head.cls_embed.bias.*over \(panoptic_head.extra"
    ):
        convert_released(CONFIGS / f"{NAME}.py", source, target)
    assert not target.exists()
    with pytest.raises(InputError, match="choose another output"):
        convert_released(CONFIGS / f"{NAME}.py", source, source)


def test_no_tensor_is_overwritten():
    with pytest.raises(InputError, match="both become"):
        rename_keys({"bbox_head.solo_cate.bias": 1, "mask_head.conv_cls.bias": 2})
