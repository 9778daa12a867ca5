"""Our SAMs against their authors' code."""

from functools import partial

import pytest
import torch
from segment_anything import sam_model_registry
from segment_anything.build_sam import _build_sam
from skimage import data

from apro_mm.benchmark.sam_peer import reference_predictor
from apro_mm.errors import InputError
from apro_mm.ops.guides import resize
from apro_mm.teachers.sam import load_sam

BOXES = torch.tensor([[40.0, 30, 730, 1020], [700, 0, 940, 570]])


def assert_equals_reference(ours, theirs):
    rgb = resize(torch.tensor(data.astronaut()).permute(2, 0, 1)[None].float(), (1024, 1024))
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
