import huggingface_hub
import pytest
import torch
from safetensors.torch import save_file

from apro_mm.backbones import DinoV2, EfficientNetLite
from apro_mm.errors import AProError, InputError
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers import dino
from apro_mm.weights.defaults import DINO


def test_it_is_the_reference_implementation():
    from transformers import Dinov2Model

    reference, rgb = Dinov2Model.from_pretrained(DINO.name), torch.rand(1, 3, 518, 518) * 255
    with torch.no_grad():
        expected = reference(guide_from_rgb(rgb)).last_hidden_state[:, 1:]
    actual = dino.load_dino().embed(rgb).flatten(2).mT
    torch.testing.assert_close(actual, expected, atol=2e-3, rtol=0)

    other = guide_from_rgb(torch.rand(1, 3, 56, 98) * 255)
    with torch.no_grad():
        states = reference(other, output_hidden_states=True).hidden_states
        expected = torch.cat([reference.layernorm(states[depth])[:, 1:] for depth in (6, 12)], 2)
    layers = dino.load_dino().layers(other, (6, 12))
    torch.testing.assert_close(layers.flatten(1, 2), expected, atol=2e-3, rtol=0)


def test_wrong_weights_and_a_failed_download_are_named(tmp_path, monkeypatch):
    path = tmp_path / "model.safetensors"
    save_file(dict(weight=torch.ones(9)), path)
    with pytest.raises(InputError, match="not a checkpoint of DINOv2"):
        dino.load_dino(path)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="not a whole file"):
        dino.load_dino(path)

    def offline(*args, **options):
        raise OSError("no route")

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *args, **options: None)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", offline)
    with pytest.raises(AProError, match=r"could not be fetched.*no route.*--weights"):
        dino.load_dino()


def test_the_backbone_remembers_within_its_bound_and_changes_nothing():
    backbone, details = DinoV2(remembered_mb=0.04), EfficientNetLite()
    for each in (backbone, details):
        each.init_weights()
    images = torch.rand(3, 3, 48, 64) * 2 - 1
    plain = backbone.eval()(images)
    assert [each.shape[1:] for each in plain] == [(24, 12, 16), (40, 6, 8), (384, 3, 4)]
    torch.testing.assert_close(plain[:2], details(images)[:2])
    for _ in range(2):
        torch.testing.assert_close(backbone.train()(images), plain, atol=1e-3, rtol=0)
    assert len(backbone.memory) == 2 and not any(p.requires_grad for p in backbone.parameters())
