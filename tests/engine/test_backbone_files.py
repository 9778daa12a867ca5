"""A backbone's file gives the features of the library that wrote it, or is refused by name."""

import functools
import hashlib
import http.server
import threading

import pytest
import timm
import torch
import torchvision
from mmengine.config import ConfigDict
from mmengine.model import BaseModule
from mmengine.registry import MODELS, init_default_scope
from safetensors.torch import save_file

import apro_mm as am
import apro_mm.det
from apro_mm.engine import launch
from apro_mm.engine.backbone_files import fitting_backbones
from apro_mm.errors import InputError
from apro_mm.weights.addresses import Address
from apro_mm.weights.download import DownloadError

# Any smaller, and timm and Transformers would stop shifting the windows of Swin's last stage.
IMAGE = torch.randn(1, 3, 448, 448, generator=torch.Generator().manual_seed(0))
SWIN = dict(type="SwinTransformer", embed_dims=8, depths=(2, 2, 2, 2), num_heads=(1, 2, 2, 4))
RESNET = dict(type="ResNet", depth=18)


def started(backbone, checkpoint, may_lack=(), **entry):
    init_default_scope("mmdet")
    init_cfg = dict(type="Pretrained", checkpoint=str(checkpoint), **entry)
    model = BaseModule()
    model.backbone = MODELS.build(ConfigDict(backbone, init_cfg=init_cfg))
    with fitting_backbones(model, may_lack):
        model.init_weights()
    model.eval()
    return model.backbone


def shaken(model):
    """So that no two norms are alike."""
    for tensor in model.state_dict().values():
        if tensor.is_floating_point():
            tensor += 0.03 * torch.randn_like(tensor)
    return model.eval()


def saved(tensors, path):
    path.parent.mkdir(exist_ok=True)
    tensors = {name: tensor.contiguous() for name, tensor in tensors.items()}
    (save_file if path.suffix == ".safetensors" else torch.save)(tensors, path)
    return path


def assert_alike(actual, expected):
    torch.testing.assert_close(actual, expected, atol=1e-3 * float(expected.abs().max()), rtol=0)


@pytest.fixture(autouse=True)
def no_gradients():
    with torch.no_grad():
        yield


@pytest.fixture(scope="module")
def resnet():
    return shaken(torchvision.models.resnet18())


@pytest.mark.parametrize("prefix", ["", "backbone.", "module.", "module.backbone."])
@pytest.mark.parametrize("name", ["a.pth", "a.safetensors", "folder/model.safetensors"])
def test_torchvisions_resnet(resnet, tmp_path, prefix, name):
    path = saved({prefix + k: v for k, v in resnet.state_dict().items()}, tmp_path / name)
    expected = torch.nn.Sequential(*list(resnet.children())[:-2])(IMAGE)
    assert_alike(started(RESNET, path.parent if "/" in name else path)(IMAGE)[-1], expected)


def test_transformers_resnet(tmp_path):
    from transformers import ResNetConfig, ResNetForImageClassification

    theirs = shaken(ResNetForImageClassification(ResNetConfig()))
    theirs.save_pretrained(tmp_path)
    ours = started(dict(RESNET, depth=50), tmp_path)
    assert_alike(ours(IMAGE)[-1], theirs.resnet(IMAGE).last_hidden_state)


def last_level(swin):
    swin.norm3 = torch.nn.Identity()
    return swin(IMAGE)[-1].permute(0, 2, 3, 1).flatten(1, 2)


@pytest.mark.parametrize("convert_weights", [False, True])
@pytest.mark.parametrize("names", ["timm", "authors", "mmdet"])
def test_timms_swin(tmp_path, names, convert_weights):
    from mmdet.models.backbones.swin import swin_converter

    shape = dict(embed_dim=8, depths=SWIN["depths"], num_heads=SWIN["num_heads"])
    theirs = shaken(timm.models.SwinTransformer(448, **shape))
    tensors = theirs.state_dict()
    for stage in range(3) if names != "timm" else ():
        moved = f"layers.{stage + 1}.downsample", f"layers.{stage}.downsample"
        tensors = {name.replace(*moved): tensor for name, tensor in tensors.items()}
    content = dict(timm=tensors, authors=dict(model=tensors))
    torch.save(content.get(names) or dict(state_dict=swin_converter(tensors)), tmp_path / "a.pth")
    ours = started(dict(SWIN, convert_weights=convert_weights), tmp_path / "a.pth")
    assert_alike(last_level(ours), theirs.layers(theirs.patch_embed(IMAGE)).flatten(1, 2))


def test_transformers_swin_and_another_window(tmp_path):
    from transformers import SwinConfig, SwinForImageClassification

    shape = dict(embed_dim=8, depths=SWIN["depths"], num_heads=SWIN["num_heads"])
    theirs = shaken(SwinForImageClassification(SwinConfig(image_size=448, **shape)))
    theirs.save_pretrained(tmp_path)
    theirs.swin.layernorm = torch.nn.Identity()
    ours = started(SWIN, tmp_path)
    assert_alike(last_level(ours), theirs.swin(IMAGE).last_hidden_state)

    torch.save({f"backbone.{k}": v for k, v in ours.named_parameters()}, tmp_path / "mm.pth")
    init_cfg = ConfigDict(type="Pretrained", checkpoint=str(tmp_path / "mm.pth"))
    stock = MODELS.build(dict(SWIN, window_size=12, init_cfg=init_cfg))
    stock.init_weights()
    wider = started(dict(SWIN, window_size=12), tmp_path / "mm.pth")
    torch.testing.assert_close(dict(wider.named_parameters()), dict(stock.named_parameters()))


@pytest.mark.parametrize(
    ("backbone", "message"),
    [
        (dict(RESNET, depth=34), r"80 are not in it \(layer1\.2\.conv1\.weight"),
        (dict(RESNET, depth=50), r"another shape \(layer1\.0\.conv1\.weight \[64, 64, 3, 3\]"),
        (dict(RESNET, deep_stem=True), r"not in it \(stem\.0\.weight"),
        (SWIN, r"not in it \(patch_embed\.projection\.weight"),
        (dict(type="MobileNetV2"), r"a MobileNetV2 .* not in it \(conv1\.conv\.weight"),
    ],
)
def test_another_models_file_is_refused(resnet, tmp_path, backbone, message):
    with pytest.raises(InputError, match=rf"a\.pth does not fit the backbone.*{message}"):
        started(backbone, saved(resnet.state_dict(), tmp_path / "a.pth"))


def test_a_deeper_models_file_and_a_cut_one_are_refused(tmp_path):
    path = saved(torchvision.models.resnet34().state_dict(), tmp_path / "a.safetensors")
    with pytest.raises(InputError, match=r"deeper model are left over \(layer1\.2\."):
        started(RESNET, path)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(InputError, match=r"a\.safetensors: not a whole file"):
        started(RESNET, path)


def test_what_is_new_in_a_backbone_may_stay_unset(tmp_path):
    path = saved(torchvision.models.resnet50().state_dict(), tmp_path / "a.pth")
    plugin = dict(cfg=dict(type="ContextBlock", ratio=0.25), position="after_conv3")
    stages = dict(dcn=dict(type="DCN"), stage_with_dcn=(False, False, False, True))
    ours = started(dict(RESNET, depth=50, plugins=[plugin], **stages), path)
    assert not ours.layer4[0].conv2.conv_offset.weight.any()
    assert started(dict(RESNET, depth=50, in_channels=4), path, may_lack=["^conv1"]).is_init


def test_another_backbone_loads_its_own_file(tmp_path):
    init_default_scope("mmdet")
    first = MODELS.build(dict(type="MobileNetV2"))
    path = saved({f"backbone.{k}": v for k, v in first.state_dict().items()}, tmp_path / "a.pth")
    second = started(dict(type="MobileNetV2"), path, prefix="backbone.")
    torch.testing.assert_close(second.state_dict(), first.state_dict())


def test_training_and_a_dry_run_stop(resnet, small_config, tmp_path):
    config = small_config("condinst")
    path = saved(resnet.state_dict(), tmp_path / "a.pth")
    config.model.backbone.init_cfg = dict(type="Pretrained", checkpoint=str(path))
    config.dump(tmp_path / "config.py")
    for run in (lambda path: launch.train([path]), am.dry_run):
        with pytest.raises(InputError, match="does not fit the backbone"):
            run(str(tmp_path / "config.py"))


def test_downloads_are_kept_by_their_whole_address(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "model.safetensors").write_text(folder)
    by_name = tmp_path / "cache/hub/checkpoints"
    by_name.mkdir(parents=True)
    proven = f"net-{hashlib.sha256(b'old').hexdigest()[:8]}.pth"
    for name in ("model.safetensors", "net.pth", proven):
        (by_name / name).write_text("old")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def fetched(path):
            return Address(f"http://127.0.0.1:{server.server_port}/{path}").fetch().read_text()

        try:
            assert [fetched(f"{folder}/model.safetensors") for folder in "aba"] == list("aba")
            assert fetched(f"gone/{proven}") == "old" and not caplog.text
            assert fetched("gone/net.pth") == "old" and "has the same name" in caplog.text
            with pytest.raises(DownloadError):
                fetched("gone/model.safetensors")
        finally:
            server.shutdown()


@pytest.mark.slow
def test_real_files_from_the_hub():
    from transformers import ResNetModel

    theirs = ResNetModel.from_pretrained("microsoft/resnet-50").eval()(IMAGE).last_hidden_state
    assert_alike(started(dict(RESNET, depth=50), "hf://microsoft/resnet-50")(IMAGE)[-1], theirs)
    theirs = timm.create_model("resnet18.a1_in1k", pretrained=True).eval().forward_features(IMAGE)
    assert_alike(started(RESNET, "hf://timm/resnet18.a1_in1k")(IMAGE)[-1], theirs)
