from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from segment_anything.modeling import ImageEncoderViT

import apro_mm as am
from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.sam.vit import CornerVit
from apro_mm.teachers.sam2 import load_sam2
from apro_mm.weights.defaults import SAM2
from tests.frozen import best_ious, draw_discs


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_is_transformers_model(real, small_encoders):
    from transformers import Sam2Model

    source = SAM2.name if real else small_encoders / "sam"
    reference, rgb = Sam2Model.from_pretrained(source).eval(), 255 * torch.rand(1, 3, 1024, 1024)
    boxes = torch.tensor([[100.0, 200, 700, 600], [10, 20, 90, 300]])
    with torch.no_grad():
        expected = reference(guide_from_rgb(rgb), input_boxes=boxes[None], multimask_output=True)
    found, size = load_sam2(source).candidates(rgb[0], boxes), expected.pred_masks.abs().max()
    assert (found.logits[:, 1:] - expected.pred_masks[0]).abs().max() < 2e-3 * size
    torch.testing.assert_close(found.quality[:, 1:], expected.iou_scores[0], atol=1e-3, rtol=0)


def test_a_labeller_takes_a_hub_name_and_arrays():
    rgb, objects = draw_discs(np.random.default_rng(0))
    labeller = am.BoxLabeller("facebook/sam2.1-hiera-tiny", device="cpu", fast=True)
    boxes = torch.tensor([patch.box for _, patch in objects])
    with ThreadPoolExecutor(2) as threads:
        found, again = threads.map(lambda _: labeller.predict(rgb, boxes), range(2))
    assert best_ious(found, objects).min() > 0.85 and found.to_coco() == again.to_coco()
    assert (found.boxes == boxes.numpy()).all() and len(labeller.predict(rgb, [])) == 0
    for wrong, message in (
        ([[50, 50, 20, 20]], "a COCO box"),
        ([[0.1, 0.1, 0.5, 0.5]], "fractions"),
        ([[100, 0, 120, 9]], "outside"),
        ([[1, 2, 3]], r"\[N, 4\]"),
    ):
        with pytest.raises(InputError, match=message):
            labeller.predict(rgb, wrong)


def test_threads_may_share_sams_vit():
    sizes = dict(embed_dim=16, depth=2, num_heads=2, use_rel_pos=True, global_attn_indexes=[0, 1])
    vit, stock = CornerVit(**sizes).requires_grad_(False), ImageEncoderViT(**sizes)
    for tensor in vit.parameters():
        torch.nn.init.normal_(tensor, std=0.3)
    stock.load_state_dict(vit.state_dict())
    images = [torch.randn(1, 3, 16 * (2 + i % 5), 16 * (9 - i % 7)) for i in range(80)]
    with ThreadPoolExecutor(8) as threads:
        together = list(threads.map(vit, images))
    torch.testing.assert_close(together, [vit(image) for image in images], atol=1e-4, rtol=0)
    torch.testing.assert_close(vit.state_dict(), stock.state_dict())
