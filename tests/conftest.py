import json
import os
from pathlib import Path

import pytest
import torch

TINY_CLIP = dict(
    embed_dim=16,
    quick_gelu=True,
    vision_cfg=dict(image_size=32, layers=2, width=32, head_width=16, patch_size=16),
    text_cfg=dict(width=16, heads=1, layers=1),
)


def pytest_configure(config):
    """Only `-m gpu` sees the GPUs. The other tests are about the CPU, on any machine."""
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def assets():
    """The folder that holds golden/ and data/, which are not part of the repository."""
    folder = os.environ.get("APRO_MM_TEST_ASSETS")
    if not folder:
        pytest.skip("APRO_MM_TEST_ASSETS is not set")
    assert Path(folder, "golden").is_dir(), f"APRO_MM_TEST_ASSETS: {folder} has no golden/"
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def blobs(tmp_path_factory):
    """A tiny data set in the lite configs' layout, in a folder with an awkward name."""
    from apro_mm.workflows.demos.scenes import write_demo_set

    folder = tmp_path_factory.mktemp("data") / "Größe 数据"
    write_demo_set(folder, train_images=6, val_images=2)
    return folder


@pytest.fixture(scope="session")
def voc(assets, tmp_path_factory):
    """The real VOC and SBD files that have object masks, converted."""
    from apro_mm.workflows.convert_voc import convert_voc

    source, folder = assets / "data/voc/VOCdevkit/VOC2012", tmp_path_factory.mktemp("voc")
    lists = folder / "VOC2012/ImageSets/Segmentation"
    lists.mkdir(parents=True)
    for name in ("JPEGImages", "SegmentationClass", "SegmentationObject"):
        (folder / "VOC2012" / name).symlink_to(source / name)
    for split in ("train", "val"):
        (lists / f"{split}.txt").symlink_to(
            source / f"ImageSets/Segmentation/{split}_instances.txt"
        )
    convert_voc(folder / "VOC2012", assets / "data/voc/sbd", folder / "out")
    (folder / "out/points").symlink_to(assets / "data/voc/points")
    return folder / "out"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    return tmp_path / "cache/apro-mm"


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A tiny CLIP with random weights."""
    import open_clip

    folder = tmp_path_factory.mktemp("clip")
    (folder / "Tiny.json").write_text(json.dumps(TINY_CLIP))
    open_clip.add_model_config(folder / "Tiny.json")
    torch.manual_seed(0)
    torch.save(open_clip.create_model("Tiny").state_dict(), folder / "tiny.pt")
    return dict(model="Tiny", weights=str(folder / "tiny.pt"))


@pytest.fixture(scope="session")
def mobile_sam():
    """The path of MobileSAM's weights."""
    from tests.teachers.packaged_weights import cached_mobile_sam

    return cached_mobile_sam()


@pytest.fixture
def small_config(blobs, tiny, cache, tmp_path):
    """Gives a config of each of `FAMILIES`, with its data, that takes two small steps."""
    from tests.families import small_config

    return lambda family: small_config(family, blobs, tiny, tmp_path)


@pytest.fixture(scope="session")
def small_encoders(tmp_path_factory):
    from tests.frozen import write_small_encoders

    return write_small_encoders(tmp_path_factory.mktemp("encoders"))


@pytest.fixture(scope="session")
def discs(tmp_path_factory):
    """A root with a train and a val split of coloured shapes, which random features can learn."""
    from tests.frozen import write_discs

    return write_discs(tmp_path_factory.mktemp("discs") / "Größe {{数据}}")


@pytest.fixture(scope="session")
def trained(discs, small_encoders, tmp_path_factory):
    """The report of the default model on `discs`, with small encoders. Tests only read it."""
    import apro_mm as am

    return am.train(
        discs, work_dir=tmp_path_factory.mktemp("run"), weights=small_encoders, iters=150
    )


@pytest.fixture(scope="session")
def exported(trained, tmp_path_factory):
    import apro_mm as am

    return am.export(trained.path, tmp_path_factory.mktemp("onnx") / "model.onnx").path
