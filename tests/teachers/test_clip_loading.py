import hashlib
import json
import zipfile

import numpy as np
import open_clip
import pytest
import torch

from apro_mm.errors import InputError
from apro_mm.teachers.clip.loading import load_clip
from apro_mm.teachers.clip.teacher import ClipTeacher
from apro_mm.teachers.clip.text import TEMPLATES
from tests.conftest import TINY_CLIP

pytestmark = pytest.mark.usefixtures("cache")


@pytest.fixture
def exact_gelu(tmp_path):
    (tmp_path / "Exact.json").write_text(json.dumps(dict(TINY_CLIP, quick_gelu=False)))
    open_clip.add_model_config(tmp_path / "Exact.json")
    return "Exact"


def activation(model):
    return type(model.visual.transformer.resblocks[0].mlp.gelu).__name__


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit")
def test_a_torchscript_archive_loads_without_its_code(tiny, exact_gelu, tmp_path):
    model = open_clip.create_model("Tiny", tiny["weights"]).eval()
    example = torch.zeros(1, 3, 32, 32), torch.ones(1, 77, dtype=torch.long)
    torch.jit.trace(model, example, check_trace=False).half().save(tmp_path / "traced.pt")

    def rewritten(change):
        with (
            zipfile.ZipFile(tmp_path / "traced.pt") as old,
            zipfile.ZipFile(tmp_path / "changed.pt", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, change(name, old.read(name)))
        return str(tmp_path / "changed.pt")

    loaded, name = load_clip(exact_gelu, rewritten(lambda n, data: b"!" if "/code/" in n else data))
    assert (activation(loaded), name) == ("QuickGELU", "Exact-quickgelu")
    expected = torch.load(tiny["weights"])
    torch.testing.assert_close(
        loaded.state_dict(), {k: v.half().float() for k, v in expected.items()}
    )
    calling = rewritten(lambda name, data: b"cos\ngetcwd\n)R." if "data.pkl" in name else data)
    with pytest.raises(InputError, match=r"more than weights \(os.getcwd\)"):
        load_clip(exact_gelu, calling)


def test_openais_file_gets_quick_gelu_and_another_a_note(tiny, exact_gelu, tmp_path, caplog):
    assert activation(load_clip(exact_gelu, tiny["weights"])[0]) == "GELU"
    assert "exact GELU" in (note := caplog.text) and "Exact-quickgelu" in note
    sizes = dict.fromkeys(["input_resolution", "context_length", "vocab_size"], torch.tensor(1))
    torch.save(torch.load(tiny["weights"]) | sizes, tmp_path / "openai.pt")
    assert activation(load_clip(exact_gelu, str(tmp_path / "openai.pt"))[0]) == "QuickGELU"


def test_a_wrong_model_is_told_from_a_failed_download(monkeypatch):
    with pytest.raises(InputError, match=r"'ViT-B16' is not one of .* did you mean ViT-B-16"):
        load_clip("ViT-B16", "openai")

    def offline(*args, **kwargs):
        raise OSError("no route")

    monkeypatch.setattr(open_clip.factory, "download_pretrained", offline)
    with pytest.raises(InputError, match="could not be downloaded"):
        load_clip("RN50-quickgelu", "openai")


def test_only_a_new_name_is_embedded(tiny, monkeypatch):
    first, calls = ClipTeacher(**tiny, classes=["a", "b"]).loaded.text, []
    encode = open_clip.CLIP.encode_text
    monkeypatch.setattr(
        open_clip.CLIP, "encode_text", lambda *a, **k: calls.append(1) or encode(*a, **k)
    )
    more = ClipTeacher(**tiny, classes=["b", "c", "a"]).loaded.text
    assert len(calls) == 1 and torch.equal(more[[2, 0]], first)


def test_a_cache_of_a_whole_list_is_still_read(tiny, cache, monkeypatch):
    digest = hashlib.sha256(json.dumps(["Tiny", ["a", "b"], TEMPLATES]).encode())
    for key, tensor in torch.load(tiny["weights"]).items():
        if not key.startswith("visual."):
            digest.update(tensor.numpy().tobytes())
    cache.mkdir(parents=True)
    stored = np.eye(2, 16, dtype=np.float32)
    np.save(cache / f"text-{digest.hexdigest()[:32]}.npy", stored)
    monkeypatch.setattr(open_clip.CLIP, "encode_text", None)
    assert np.array_equal(ClipTeacher(**tiny, classes=["a", "b"]).loaded.text, stored)
    assert np.array_equal(ClipTeacher(**tiny, classes=["b"]).loaded.text, stored[1:])
