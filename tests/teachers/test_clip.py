"""With open_clip's real architectures and random weights. No real weights are involved."""

import numpy as np
import open_clip
import pytest
import torch
import torch.nn.functional as F

from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.teachers.clip import text
from apro_mm.teachers.clip.dense import dense_features
from apro_mm.teachers.clip.teacher import ClipTeacher, denoise_prompts, smooth_by_keys
from tests.conftest import TINY_CLIP

pytestmark = pytest.mark.usefixtures("cache")

FEW_TEMPLATES = ("a {}.", "the {}.")


def attend_to_self(tower, images, monkeypatch):
    """open_clip's own tower, with a mask on its last attention. Returns [B, positions, C]."""
    if hasattr(tower, "attnpool"):
        attention, outputs = F.scaled_dot_product_attention, []

        def masked(queries, keys, values):
            return attention(queries, keys, values, torch.eye(keys.shape[-2], dtype=torch.bool))

        monkeypatch.setattr(F, "scaled_dot_product_attention", masked)
        tower.attnpool.c_proj.register_forward_hook(lambda *call: outputs.append(call[-1]))
        tower.attnpool.positional_embedding.zero_()
        tower(images)
        return outputs[0][:, 1:]
    last, mask = tower.transformer.resblocks[-1], torch.eye(1 + 14 * 14).log()
    last.register_forward_pre_hook(
        lambda _, args, kwargs: (args, dict(kwargs, attn_mask=mask)), with_kwargs=True
    )
    tower.output_tokens = True
    return tower(images)[1] @ tower.proj


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RN50-quickgelu", "RN50x16-quickgelu", "ViT-B-16-quickgelu"])
@torch.no_grad()
def test_dense_and_text_paths_are_open_clips_own(tmp_path, monkeypatch, name):
    model = open_clip.create_model(name).eval()
    for key, parameter in model.visual.named_parameters():
        if key.endswith(("bias", "bn3.weight")):  # they start at zero, which would hide mistakes
            parameter.normal_(0, 0.05)
    torch.save(model.state_dict(), tmp_path / "clip.pt")
    monkeypatch.setattr(text, "TEMPLATES", FEW_TEMPLATES)
    tower, embeddings = ClipTeacher(name, str(tmp_path / "clip.pt"), ["cat", "brick wall"]).loaded
    (tmp_path / "clip.pt").unlink()
    tower = tower.cpu()

    prompts = open_clip.get_tokenizer(name)(["a brick wall.", "the brick wall."])
    expected = F.normalize(F.normalize(model.encode_text(prompts)).mean(0), dim=0)
    torch.testing.assert_close(embeddings[1], expected)
    images = torch.randn(1, 3, *open_clip.get_model_preprocess_cfg(model)["size"] * np.ones(2, int))
    features, _ = dense_features(tower, images)
    expected = attend_to_self(model.visual, images, monkeypatch)
    torch.testing.assert_close(features.flatten(2).mT, expected, atol=1e-4, rtol=1e-4)
    assert dense_features(tower, torch.randn(1, 3, 70, 100))[0].shape[2:] == (
        (5, 7) if "ViT" in name else (2, 3)
    )


def test_prompts():
    assert (
        len(set(text.TEMPLATES)) == 85
        and text.TEMPLATES[-1].format("cat") == "this is one cat in the scene."
    )
    names = [text.prompt_names(dataset) for dataset in ("voc", "context", "coco_stuff")]
    assert [len(set(each)) for each in names] == [20, 59, 171]
    assert {"airplane", "dining table", "potted plant", "tv monitor"} <= set(names[0])
    assert {"brick wall", "wall", "door", "traffic light"} <= set(names[2])


def test_embeddings_are_cached_by_weights_and_names(tiny, cache, tmp_path, monkeypatch):
    first = ClipTeacher(**tiny, classes=["a", "b"]).loaded.text
    with monkeypatch.context() as patch:
        patch.setattr(open_clip.CLIP, "encode_text", None)
        assert torch.equal(ClipTeacher(**tiny, classes=["a", "b"]).loaded.text, first)
    next(cache.iterdir()).write_bytes(b"damaged")
    assert torch.equal(ClipTeacher(**tiny, classes=["a", "b"]).loaded.text, first)
    assert torch.equal(ClipTeacher(**tiny, classes=["b", "a"]).loaded.text, first.flip(0))
    torch.manual_seed(1)
    torch.save(open_clip.create_model("Tiny").state_dict(), tmp_path / "other.pt")
    assert not torch.equal(
        ClipTeacher("Tiny", str(tmp_path / "other.pt"), ["a", "b"]).loaded.text, first
    )


def test_missing_or_wrong_weights_are_an_error(tiny, tmp_path):
    torch.save(dict(logit_scale=torch.ones(())), tmp_path / "part.pt")
    for weights, message in (
        (None, "needs weights"),
        ("nowhere.pt", "neither a file"),
        (str(tmp_path / "part.pt"), "does not load"),
    ):
        with pytest.raises(InputError, match=message):
            ClipTeacher("Tiny", weights, ["a"]).scores(Guide(torch.zeros(1, 3, 32, 32)))


@pytest.mark.parametrize("departs", [False, True])
def test_scores_are_cosines_with_either_numerics(tiny, departs):
    rgb = torch.rand(1, 3, 32, 48) * 255
    layers = (
        dict(vision_cfg=dict(TINY_CLIP["vision_cfg"], norm_kwargs=dict(eps=1e-6)), quick_gelu=False)
        if departs
        else {}
    )
    model = open_clip.CLIP(**{**TINY_CLIP, **layers}).eval()
    model.load_state_dict(torch.load(tiny["weights"]))
    statistics = (
        [(0.485, 0.456, 0.406), (0.229, 0.224, 0.225)]
        if departs
        else [open_clip.OPENAI_DATASET_MEAN, open_clip.OPENAI_DATASET_STD]
    )
    mean, std = torch.tensor(statistics).view(2, 3, 1, 1)
    teacher = ClipTeacher(**tiny, classes=["a", "b"], maskclip_numerics=departs)
    features = dense_features(model.visual, (rgb / 255 - mean) / std)[0]
    expected = F.cosine_similarity(features, teacher.loaded.text[..., None, None])[None]
    torch.testing.assert_close(teacher.scores(Guide.from_rgb(rgb)), expected, atol=1e-6, rtol=0)


def test_prompt_denoising_and_key_smoothing():
    scores = torch.tensor([[0.3, 0.1], [0.1, 0.3], [0.29, 0.29]]).view(1, 3, 1, 2)
    assert denoise_prompts(scores, 0.5)[0, :, 0, 0].tolist() == pytest.approx([0.3, 0.1, -100])
    assert torch.equal(denoise_prompts(scores, 0.99), scores)  # never every class
    p, keys = torch.randn(1, 3, 1, 4).softmax(1), torch.randn(1, 5, 1, 4)
    p[..., 0] = torch.tensor([0, 1.0, 0]).view(3, 1)
    k = (keys / keys.square().sum(3, keepdim=True).sqrt())[0, :, 0].T
    expected = [p[..., 0], *(sum(k[i] @ k[j] * p[..., j] for j in range(4)) for i in (1, 2, 3))]
    torch.testing.assert_close(smooth_by_keys(p, keys), torch.stack(expected, -1))


def test_the_vocabulary_is_mmsegmentations():
    from mmseg.datasets import COCOStuffDataset, PascalContextDataset59, PascalVOCDataset
    from mmseg.utils import get_predefined_templates

    assert list(text.TEMPLATES[:80]) == get_predefined_templates("imagenet")
    assert {name: tuple(classes) for name, classes in text.DATASET_CLASSES.items()} == dict(
        voc=PascalVOCDataset.METAINFO["classes"][1:],
        context=PascalContextDataset59.METAINFO["classes"],
        coco_stuff=COCOStuffDataset.METAINFO["classes"],
    )
