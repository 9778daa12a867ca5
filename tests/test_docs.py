import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from mmengine.registry import MODELS, init_default_scope

import apro_mm as am
from apro_mm.data.formats import MASK_FORMATS, manual_table
from apro_mm.engine.launch import load_config
from apro_mm.weights.defaults import DINO, SAM2
from apro_mm.weights.sources import folder_name
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from apro_mm.workflows.labelling import with_teacher
from tests.helpers import ROOT
from tests.workflows.labelling.scenes import BrightnessTeacher

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("configs/*/README.md")),
]


@pytest.fixture
def samples(discs, trained, small_encoders, tiny, tmp_path, monkeypatch):
    """The files that the manual names, and small models in place of the pretrained ones."""
    monkeypatch.chdir(tmp_path)
    for name, source in {
        "boxes.json": "annotations/train.json",
        "val.json": "annotations/val.json",
        "photos": "train",
        "val_photos": "val",
        "new_photos": "val",
        "photo.jpg": "val/val0.png",
    }.items():
        Path(name).symlink_to(discs / source)
    shutil.copytree(trained.path, "run")
    np.save("coarse.npy", np.random.default_rng(0).random((4, 12, 12)))
    write_sparse_demo_set(Path("marked"), 2)
    Path("marked/images").rename("scenes")
    Path("marked/scribbles").rename("scribbles")
    Path("weights").mkdir()
    for model, folder in ((DINO, "dino"), (SAM2, "sam")):
        Path("weights", folder_name(model)).symlink_to(small_encoders / folder)
    monkeypatch.setenv("APRO_MM_WEIGHTS", "weights")
    monkeypatch.setattr(am.TextSegmenter.__init__, "__defaults__", tuple(tiny.values()))
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda _: BrightnessTeacher())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_every_python_example_runs(page, samples, cache):
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        if example.startswith("_base_"):
            Path("example.py").write_text(example)
            config = load_config("example.py")
            init_default_scope(config.default_scope)
            assert MODELS.build(config.model).loss_pairwise is not None
        else:
            exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text()):
        text = (page.parent / target if target else page).read_text().lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_paths_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    paths = [
        ROOT / path for path in re.findall(r"(?<![\w/])(?:configs|tools)/[\w/.-]+\.(?:py|sh)", text)
    ]
    assert [path for path in [*links, *paths] if not path.exists()] == []


def test_the_manual_lists_the_formats_of_the_table():
    page = (ROOT / "docs/formats.md").read_text()
    assert manual_table() in page and manual_table(MASK_FORMATS) in page
