"""What all commands and functions share."""

import inspect
import json
import sys
from argparse import ArgumentParser

import pytest
import torch

import apro_mm as am
from apro_mm.cli import COMMANDS, main
from apro_mm.devices import choose_device
from apro_mm.errors import InputError, InstallError
from tests.helpers import run_python


@pytest.mark.parametrize(
    "command", [name for name in COMMANDS if name.replace("-", "_") in am.__all__]
)
def test_a_function_has_its_commands_flags(command):
    COMMANDS[command].configure(parser := ArgumentParser(add_help=False))
    flags = {action.dest for action in parser._actions} | {"device", "progress"}
    assert (
        set(inspect.signature(getattr(am, command.replace("-", "_"))).parameters) - {"val_masks"}
        == flags
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_a_device(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "--device" in capsys.readouterr().out


def test_slips_are_reported_before_torch_loads(tmp_path):
    here = str(tmp_path)
    slips = {
        "train --ann gone.json --work-dir run": "gone.json",
        f"train --ann {here} --images gone --work-dir run": "no such folder",
        f"train --ann {here} --weights gone.pt --work-dir run": "gone.pt",
        f"train --ann {here} --device gpu --work-dir run": "--device is cpu",
        f"label --ann {here} --out masks.txt": "--out must name a .json",
        f"label --ann {here} --out a.json --raw": "--raw needs --work-dir",
        "label --marks gone --out out": "gone",
        f"predict --work-dir {here} {here} --out out": "has no run.json",
        f"evaluate --results gone.json --ann {here} --out out": "gone.json",
        "export --work-dir run --out model.pt": ".onnx",
        "check --ann gone.json": "gone.json",
        "refine gone.jpg gone.npy --out out": "gone.jpg",
        "segment gone.jpg --classes a,b": "gone.jpg",
        "dry-run gone.py": "gone.py",
        "train-config gone.py": "gone.py",
        "fetch trian": "is no config or hub name",
    }
    program = f"""import sys, json
sys.modules.update(torch=None, mmengine=None)
from apro_mm.cli import main
for slip in {list(slips)}:
    try: main(slip.split())
    except SystemExit as error: print(json.dumps(str(error)))"""
    result = run_python("-c", program)
    assert result.returncode == 0, result.stderr
    for line, cause in zip(result.stdout.splitlines(), slips.values(), strict=True):
        assert cause in json.loads(line)


def test_errors_are_worded_for_python_and_for_the_shell(tmp_path):
    with pytest.raises(InputError, match=r"^val_images= needs val_ann=$"):
        am.train(tmp_path, work_dir=tmp_path, val_images=tmp_path)
    with pytest.raises(SystemExit, match="error: --val-images needs --val-ann"):
        main(["train", f"--ann={tmp_path}", f"--work-dir={tmp_path}", f"--val-images={tmp_path}"])
    with pytest.raises(TypeError, match="epochs"):
        am.train(tmp_path, work_dir=tmp_path, epochs=3)


def test_a_gpu_that_cannot_be_used_gets_one_line_with_the_remedy(monkeypatch):
    with pytest.raises(InstallError, match=r"^--device cuda: this torch .* give --device cpu$"):
        choose_device("cuda")

    def no_kernel(*args, **options):
        raise RuntimeError("CUDA error: no kernel image is available\nCompile with more")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch, "ones", no_kernel)
    with pytest.raises(InstallError, match=r"^This torch cannot use cuda:0 \(.*available\).*cpu$"):
        choose_device()
    with pytest.raises(InputError, match="the last GPU here is cuda:1"):
        choose_device("cuda:2")
    assert choose_device("cpu").type == "cpu"


@pytest.mark.parametrize(
    ("module", "extra"), [("onnx", "onnx"), ("av", "video"), ("skimage", "demo")]
)
def test_a_missing_extra_gives_the_line_that_installs_it(
    trained, tmp_path, monkeypatch, module, extra
):
    (tmp_path / "a.mp4").touch()
    commands = dict(
        onnx=["export", f"--work-dir={trained.path}", f"--out={tmp_path}/a.onnx"],
        av=["predict", f"--work-dir={trained.path}", f"{tmp_path}/a.mp4", f"--out={tmp_path}/out"],
        skimage=["demo", f"--out={tmp_path}"],
    )
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SystemExit, match=rf"{module} is not installed.*pip install .*\[{extra}\]"):
        main(commands[module])


def test_segmenting_needs_no_framework(tiny, discs, cache):
    program = f"""import sys, open_clip
sys.modules.update(mmengine=None, mmcv=None, mmdet=None, mmseg=None)
open_clip.add_model_config({tiny["weights"].replace("tiny.pt", "Tiny.json")!r})
import apro_mm as am
folder = {tiny["weights"].removesuffix("tiny.pt")!r}
segmenter = am.TextSegmenter(["wall", "cat"], "Tiny", folder, size=32)
print(segmenter.predict({str(discs / "val/val0.png")!r}))"""
    result = run_python("-c", program)
    assert result.stdout.startswith("LabelMap(96×96: "), result.stderr
