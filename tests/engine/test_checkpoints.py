import functools
import http.server
import os
import threading
from fractions import Fraction

import numpy as np
import pytest
import torch
from mmengine.logging import HistoryBuffer
from mmengine.runner import CheckpointLoader
from mmengine.runner import checkpoint as stock

from apro_mm.engine import checkpoints
from apro_mm.errors import InputError
from apro_mm.weights.addresses import Address

pytestmark = pytest.mark.skipif(not checkpoints.HAS_SAFE_LOADER, reason="needs torch 2.6")


class Calls:
    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


def test_mmengines_objects_load(tmp_path):
    torch.save(
        dict(history=HistoryBuffer([1.0, 4.0], [1, 1]), best=np.float64(0.5)), tmp_path / "a.pth"
    )
    checkpoint = CheckpointLoader.load_checkpoint(str(tmp_path / "a.pth"))
    assert checkpoint["history"].statistics("mean") == 2.5 and checkpoint["best"] == 0.5
    assert getattr not in torch.serialization.get_safe_globals()


@pytest.mark.parametrize("how", ["a call", "getattr", "getattr on a history"])
def test_a_checkpoint_cannot_run_code(tmp_path, how):
    payload = {
        "a call": Calls(os.mkdir, str(tmp_path / "ran")),
        "getattr": Calls(getattr, torch.Tensor, "__init__"),
        "getattr on a history": Calls(getattr, HistoryBuffer, "__init__"),
    }[how]
    torch.save(dict(meta=payload), tmp_path / "a.pth")
    with pytest.raises(InputError, match=r"a\.pth could run code"):
        CheckpointLoader.load_checkpoint(str(tmp_path / "a.pth"))
    assert not (tmp_path / "ran").exists()


def test_urls_get_the_same_care_and_no_config_text_survives(tmp_path, monkeypatch):
    torch.save(
        dict(meta=dict(config="import os", iter=3), history=HistoryBuffer()), tmp_path / "good.pth"
    )
    torch.save(Calls(os.mkdir, str(tmp_path / "ran")), tmp_path / "bad.pth")
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            assert CheckpointLoader.load_checkpoint(f"{url}/good.pth")["meta"] == dict(iter=3)
            with pytest.raises(InputError, match="could run code"):
                CheckpointLoader.load_checkpoint(f"{url}/bad.pth")
        finally:
            server.shutdown()
    assert not (tmp_path / "ran").exists()


def test_missing_and_damaged_files_are_named(tmp_path):
    path = tmp_path / "a.pth"
    with pytest.raises(InputError, match="no such checkpoint"):
        checkpoints.load_checkpoint(path)
    torch.save(torch.zeros(1000), path)
    for content in (path.read_bytes()[:2000], b"", b"<html>Not found</html>"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"a\.pth (cannot be read|is not a checkpoint)"):
            checkpoints.load_checkpoint(path)


@pytest.mark.parametrize(
    ("name", "zoo"),
    [
        ("torchvision://resnet50", stock.get_torchvision_models),
        ("modelzoo://resnet50", stock.get_torchvision_models),
        ("open-mmlab://resnet101_v1c", stock.get_external_models),
        ("mmcls://resnet50", stock.get_mmcls_models),
    ],
)
def test_model_zoos_go_through_the_weights_only_loader(tmp_path, monkeypatch, name, zoo):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    address = Address(zoo()[name.partition("://")[2]])
    cached = tmp_path / "hub/checkpoints" / address.folder_name / address.name
    cached.parent.mkdir(parents=True)
    torch.save({"backbone.weight": Fraction(1, 2)}, cached)
    with pytest.raises(InputError, match="could run code"):
        stock.CheckpointLoader.load_checkpoint(name)
    torch.save({"backbone.weight": torch.ones(())}, cached)
    loaded = stock.CheckpointLoader.load_checkpoint(name)
    assert list(loaded.get("state_dict", loaded).values()) == [1]


def test_no_scheme_keeps_a_loader_that_runs_code():
    owners = {load.__module__ for load in stock.CheckpointLoader._schemes.values()}
    assert owners == {"apro_mm.engine.checkpoints", "apro_mm.engine.model_zoos"}
