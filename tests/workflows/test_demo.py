import re

import pytest
from PIL import Image

import apro_mm as am
from apro_mm.cli import main
from apro_mm.workflows.demos import scenes


@pytest.mark.slow
def test_the_default_demo_learns(tmp_path):
    report = am.demo(out=tmp_path)
    assert report.metrics["mask_ap"] > 70 and report.path.exists()


@pytest.mark.parametrize("task", ["box", "scribble", "point"])
def test_the_frameworks_demos_print_a_score_and_draw(tmp_path, capsys, monkeypatch, task):
    model = ["--model", "solov2"] if task == "box" else []
    monkeypatch.setattr(scenes.write_demo_set, "__defaults__", (4, 3))
    monkeypatch.setattr(scenes.write_sparse_demo_set, "__defaults__", (12,))
    main(["demo", "--task", task, "--out", str(tmp_path), "--iters", "2", *model])
    printed = capsys.readouterr()
    assert re.search(r"on 3 unseen images: \d+\.\d", printed.out) and "2/2" in printed.err
    with Image.open(tmp_path / f"{task}.png") as picture:
        assert picture.width > picture.height > 500
