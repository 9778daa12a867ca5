"""Our SAMs against their authors' code."""

from functools import partial

import pytest
import torch
from segment_anything import sam_model_registry
from segment_anything.build_sam import _build_sam
from skimage import data

from apro_mm.benchmark.sam_peer import reference_predictor
from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb, resize
from apro_mm.teachers.sam import load_sam

BOXES = torch.tensor([[40.0, 30, 730, 1020], [700, 0, 940, 570]])


def astronaut():
    return resize(torch.tensor(data.astronaut()).permute(2, 0, 1)[None].float(), (1024, 1024))


def assert_equals_reference(ours, theirs):
    rgb = astronaut()
    with torch.no_grad():
        embedding = theirs.image_encoder(theirs.preprocess(rgb))
        prompts = theirs.prompt_encoder(None, BOXES, None)
        positions = theirs.prompt_encoder.get_dense_pe()
        logits, quality = theirs.mask_decoder.predict_masks(embedding, positions, *prompts)
    our_embedding = ours.embed(rgb)
    torch.testing.assert_close(our_embedding, embedding, atol=1e-4, rtol=1e-3)
    proposals = ours.propose(our_embedding[0], BOXES)
    torch.testing.assert_close(proposals.logits, logits, atol=1e-2, rtol=1e-3)
    torch.testing.assert_close(proposals.quality, quality, atol=1e-4, rtol=0)


def test_mobile_sam_equals_the_reference(mobile_sam):
    assert_equals_reference(load_sam(mobile_sam), reference_predictor(mobile_sam).model)


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(partial(_build_sam, 32, 2, 2, [1]), id="tiny"),
        pytest.param(sam_model_registry["vit_b"], id="ViT-B", marks=pytest.mark.slow),
    ],
)
def test_a_vit_with_random_weights_equals_the_reference(build, tmp_path):
    theirs = build().eval()
    for name, tensor in theirs.image_encoder.named_parameters():
        if "pos" in name:  # which start as zeros
            torch.nn.init.normal_(tensor, std=0.1)
    torch.save(theirs.state_dict(), tmp_path / "sam.pth")
    ours = load_sam(tmp_path / "sam.pth")
    assert_equals_reference(ours, theirs)
    assert ours.embed(torch.zeros(1, 3, 224, 448)).shape == (1, 256, 14, 28)


@pytest.fixture
def saved_by_transformers(tmp_path):
    from transformers import SamConfig, SamModel

    vision = dict(hidden_size=32, num_hidden_layers=2, num_attention_heads=2, mlp_dim=128)
    config = SamConfig(
        vision_config=dict(vision, global_attn_indexes=[1]),
        mask_decoder_config=dict(layer_norm_eps=1e-5),  # the authors'
    )
    torch.manual_seed(0)
    model = SamModel(config).eval()
    for name, tensor in model.named_parameters():  # so that no two norms or biases are alike
        torch.nn.init.normal_(tensor, mean=float("norm" in name and "weight" in name), std=0.05)
    model.save_pretrained(tmp_path)
    return model, tmp_path / "model.safetensors"


def test_a_vit_saved_by_transformers_equals_their_model(saved_by_transformers):
    theirs, path = saved_by_transformers
    ours, rgb = load_sam(path.rename(path.with_name("9f86d081"))), astronaut()
    with torch.no_grad():
        expected = theirs(pixel_values=guide_from_rgb(rgb), input_boxes=BOXES[None])
    proposals = ours.propose(ours.embed(rgb)[0], BOXES)
    close = partial(torch.testing.assert_close, atol=1e-4, rtol=1e-3)
    close(proposals.logits[:, 1:], expected.pred_masks[0])
    close(proposals.quality[:, 1:], expected.iou_scores[0])


def test_cut_safetensors_are_refused(saved_by_transformers):
    _, path = saved_by_transformers
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"model\.safetensors.*cut short"):
        load_sam(path)


def test_other_files_are_refused(mobile_sam, tmp_path):
    (tmp_path / "cut.pt").write_bytes(mobile_sam.read_bytes()[:100_000])
    torch.save(dict(weight=torch.ones(1)), tmp_path / "other.pt")
    torch.save(dict(code=print), tmp_path / "code.pt")
    torch.save(dict(list(torch.load(mobile_sam).items())[:-1]), tmp_path / "part.pt")
    causes = dict(
        cut="cut short", other="not a checkpoint", code="more than weights", part="not fit"
    )
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.pt.*{cause}"):
            load_sam(tmp_path / f"{name}.pt")
