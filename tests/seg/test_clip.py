"""With open_clip's real architectures and random weights. No real weights are involved."""

import json

import numpy as np
import open_clip
import pytest
import torch
import torch.nn.functional as F
from PIL import Image

from apro_mm.cli import main
from apro_mm.engine import launch, load_checkpoint
from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.seg.clip import text
from apro_mm.seg.clip.dense import dense_features
from apro_mm.seg.clip.teacher import ClipTeacher, denoise_prompts, smooth_by_keys
from tests.helpers import CONFIGS, batch_of, build_model, config_for, losses_of

TINY = dict(
    embed_dim=16,
    quick_gelu=True,
    vision_cfg=dict(image_size=32, layers=2, width=32, head_width=16, patch_size=16),
    text_cfg=dict(width=16, heads=1, layers=1),
)
FEW_TEMPLATES = ("a {}.", "the {}.")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    return tmp_path / "cache/apro-mm"


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clip")
    (folder / "Tiny.json").write_text(json.dumps(TINY))
    open_clip.add_model_config(folder / "Tiny.json")
    torch.manual_seed(0)
    torch.save(open_clip.create_model("Tiny").state_dict(), folder / "tiny.pt")
    return dict(model="Tiny", weights=str(folder / "tiny.pt"))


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
        dict(vision_cfg=dict(TINY["vision_cfg"], norm_kwargs=dict(eps=1e-6)), quick_gelu=False)
        if departs
        else {}
    )
    model = open_clip.CLIP(**{**TINY, **layers}).eval()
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


def test_segment_writes_labels_and_overlays(tiny, blobs, tmp_path):
    options = [
        "--model",
        "Tiny",
        "--weights",
        tiny["weights"],
        "--out",
        str(tmp_path),
        "--size",
        "64",
    ]
    main(["segment", str(blobs / "val"), "--classes", "cat, ../sofa,wall", *options])
    assert json.loads((tmp_path / "classes.json").read_text()) == ["cat", "../sofa", "wall"]
    labels, overlay = (
        Image.open(tmp_path / "labels/002.png"),
        Image.open(tmp_path / "overlays/002.jpg"),
    )
    assert labels.size == (192, 192) and np.max(labels) <= 2 and overlay.width > 192
    with pytest.raises(SystemExit, match="distinct"):
        main(["segment", str(blobs / "val"), "--classes", "cat,cat", *options])


SMALL_STUDENT = dict(
    model__backbone=dict(depth=18, base_channels=8, stem_channels=8, init_cfg=None),
    model__decode_head=dict(in_channels=64, channels=16),
    model__data_preprocessor__size=(64, 64),
)


def test_a_student_learns_from_images_and_names_alone(tiny, blobs):
    config = config_for("maskclip_plus/images_only", blobs, model__teacher=tiny, **SMALL_STUDENT)
    dataset = config.train_dataloader.dataset
    dataset.data_prefix.img_path, dataset.pipeline[2].crop_size = "train", (64, 40)
    model, batch, targets = build_model(config), batch_of(dataset, [0, 1]), []
    model.decode_head.loss_decode.register_forward_pre_hook(
        lambda _, inputs: targets.append(inputs[1])
    )
    assert losses_of(model, batch)["decode.loss_ce"] > 0
    assert (targets[0][..., 40:] == 255).all() and (targets[0][..., :40] < 3).all()


def test_the_ground_truth_only_masks(tiny, voc):
    config = config_for(
        "maskclip_plus/maskclip-plus_vit-b16_voc", voc, model__teacher=tiny, **SMALL_STUDENT
    )
    config.train_dataloader.dataset.pipeline[2].scale = (32, 32)
    model, batch, targets = (
        build_model(config),
        batch_of(config.train_dataloader.dataset, [0, 1]),
        [],
    )
    model.decode_head.loss_decode.register_forward_pre_hook(
        lambda _, inputs: targets.append(inputs[1])
    )
    losses_of(model, batch)
    batch = model.data_preprocessor(batch, training=True)
    ignored = torch.cat([sample.gt_sem_seg.data for sample in batch["data_samples"]]) == 255
    labels = model.teacher.labels(Guide(batch["inputs"]))[:, 0]
    assert not ignored.all() and torch.equal(targets[0], labels.masked_fill(ignored, 255))


def test_a_student_trains_resumes_and_evaluates(tiny, voc, tmp_path):
    config = config_for(
        "maskclip_plus/maskclip-plus_apro_vit-b16_voc", voc, model__teacher=tiny, **SMALL_STUDENT
    )
    config.train_dataloader.dataset.pipeline[3].crop_size = (64, 64)
    config.train_cfg.update(max_iters=4, val_begin=9)
    config.default_hooks.checkpoint.interval = config.test_dataloader.dataset.indices = 2
    for loader in launch.LOADERS:
        config[loader].update(num_workers=0, persistent_workers=False)
    config.dump(tmp_path / "config.py")
    path, folder = str(tmp_path / "config.py"), ["--work-dir", str(tmp_path / "run")]
    launch.train([path, *folder])
    (tmp_path / "run/iter_4.pth").unlink()
    launch.train([path, *folder, "--resume", str(tmp_path / "run/iter_2.pth")])

    checkpoint = load_checkpoint(tmp_path / "run/iter_4.pth")
    assert {key.split(".")[0] for key in checkpoint["state_dict"]} == {"backbone", "decode_head"}
    trained = [key for key in checkpoint["state_dict"] if key.endswith(("weight", "bias"))]
    assert len(checkpoint["optimizer"]["state"]) == len(trained)
    assert torch.equal(
        checkpoint["state_dict"]["decode_head.text"], ClipTeacher(**tiny, classes="voc").loaded.text
    )
    without_clip = ["--cfg-options", "model.teacher.weights=gone.pt"]
    assert (
        0
        <= launch.test([path, str(tmp_path / "run/iter_4.pth"), *folder, *without_clip])["mIoU"]
        <= 100
    )


def test_training_free_maskclip_needs_no_checkpoint(tiny, tmp_path):
    for folder, mode, name in (
        ("images", "RGB", "a.jpg"),
        ("annotations", "L", "a_labelTrainIds.png"),
    ):
        (tmp_path / folder / "val2017").mkdir(parents=True)
        Image.new(mode, (40, 30)).save(tmp_path / folder / "val2017" / name)
    options = [f"model.teacher.{key}={value}" for key, value in tiny.items()]
    options += [
        "test_dataloader.num_workers=0",
        "test_dataloader.persistent_workers=False",
        "test_dataloader.dataset.pipeline.1.scale=(64,64)",
    ]
    config = str(CONFIGS / "maskclip/maskclip_apro-pd_vit-b16_coco-stuff.py")
    metrics = launch.test(
        [
            config,
            "--data-root",
            str(tmp_path),
            "--work-dir",
            str(tmp_path),
            "--cfg-options",
            *options,
        ]
    )
    assert 0 <= metrics["aAcc"] <= 100
