import json
import shutil

import numpy as np
import pytest
import torch
from playwright.sync_api import sync_playwright

import apro_mm as am
from apro_mm.cli import main
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.errors import InputError
from apro_mm.teachers.promptable import Proposals
from apro_mm.workflows.labelling import applying
from tests.workflows.labelling.scenes import (
    X,
    Y,
    annotations_in,
    disc,
    label,
    mask_of,
    write_scenes,
)

TRAP = "</select></script><img src=x onerror=\"document.title='run'\"> $shown &amp; 猫"


@pytest.fixture
def chromium():
    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("chromium is not installed")
    return path


def test_the_page_in_a_browser(tmp_path, teacher, chromium):
    thin = (abs(X - Y) < 2) & (X < 50)
    write_scenes(tmp_path, [[disc(100, 45, 30), thin, disc(20, 70, 9)]], names=["moth", TRAP])
    found = label(tmp_path, "--fast", "--review", tmp_path / "review.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "review.html").as_uri())
        shown = [float(text) for text in page.locator("figure b").all_inner_texts()]
        assert shown == pytest.approx(sorted(a["mask_confidence"] for a in found), abs=0.006)
        outline = page.locator("path").last.bounding_box()
        assert outline == pytest.approx(page.locator("rect").last.bounding_box(), abs=8)

        page.select_option("#class", label=f"{TRAP} (1)")
        assert page.locator("figure:visible .name").all_inner_texts() == [TRAP]
        page.select_option("#class", label="moth (2)")
        assert page.locator("figure:visible").count() == 2
        page.uncheck("#outlines")
        assert page.locator("path:visible").count() == page.locator("img").count() == 0
        assert page.title() == "Masks to review"
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


PLACES = [(20, 22), (60, 22), (100, 22), (30, 66), (90, 66)]


@pytest.fixture
def reviewed(tmp_path, teacher, monkeypatch):
    """Five discs. The teacher's second candidate is the left part of its picture."""
    propose = teacher.propose

    def two(embedding, boxes):
        first = propose(embedding, boxes).logits
        second = first.masked_fill(torch.arange(first.shape[3]) > boxes[0, ::2].mean() / 2, -5)
        return Proposals(torch.cat([first, second], 1), torch.tensor([[0.9, 0.1]]))

    monkeypatch.setattr(teacher, "propose", two)
    monkeypatch.setattr(applying, "load_box_teacher", lambda weights: teacher)
    (tmp_path / "set").mkdir()
    write_scenes(tmp_path / "set", [[disc(x, y, 10 + i) for i, (x, y) in enumerate(PLACES)]])
    return label(tmp_path / "set", "--review", tmp_path / "review.html", out="../masks.json")


def test_label_review_and_apply_in_a_browser(tmp_path, reviewed, teacher, chromium, capsys):
    order = sorted(range(5), key=lambda index: reviewed[index]["mask_confidence"])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        errors = []
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "review.html").as_uri())
        page.keyboard.press("a")
        page.locator("figure").nth(1).get_by_text("Reject").click()
        for key in ("c", "a", "Enter", "w"):
            page.keyboard.press(key)
        assert page.locator("#view").get_attribute("viewBox") == "0 0 140 90"
        x, y = PLACES[order[3]]
        photo = page.locator("#view image").first.bounding_box()
        for place, button in (((5, 5), "left"), ((x, y), "right"), ((x + 17, y), "left")):
            on_screen = (
                np.array([photo["x"], photo["y"]]) + np.add(place, 0.5) * photo["width"] / 140
            )
            page.mouse.click(*on_screen.tolist(), button=button)
            if place == (5, 5):
                page.keyboard.press("u")
        page.screenshot(path=tmp_path / "open.png")
        page.reload()
        said = page.locator("figure output").all_inner_texts()
        assert said == ["accepted", "rejected", "accepted, 2 of 2", "to be redone", ""]
        page.screenshot(path=tmp_path / "cards.png")
        with page.expect_download() as download:
            page.keyboard.press("s")
        download.value.save_as(tmp_path / "decisions.json")
        assert not errors

    teacher.asked = 0
    main(["label", f"--apply={tmp_path}/decisions.json", f"--out={tmp_path}/fixed.json"])
    assert "2 accepted, 1 rejected, 1 clicked, 1 as they were" in capsys.readouterr().out
    fixed = annotations_in(tmp_path / "fixed.json")
    accepted, rejected, picked, clicked, untouched = (fixed[index] for index in order)
    assert accepted == dict(reviewed[order[0]], mask_review="accepted")
    assert (rejected["segmentation"], rejected["mask_review"]) == ([], "rejected")
    assert (
        picked["area"]
        == mask_of(picked).sum()
        == pytest.approx(reviewed[order[2]]["area"] / 2, rel=0.2)
    )
    assert (
        not mask_of(clicked)[y, x] and mask_of(clicked)[y, x + 17] and mask_of(clicked)[y, x - 10]
    )
    assert clicked["bbox"][0] + clicked["bbox"][2] == x + 18
    assert untouched == reviewed[order[4]] and not teacher.asked

    # Labelling again keeps what the user settled, learns from it, and redoes the rest.
    am.label(tmp_path / "fixed.json", out=tmp_path / "again.json", minutes=0.01)
    again = annotations_in(tmp_path / "again.json")
    assert [again[order[place]] for place in (0, 2, 3)] == [accepted, picked, clicked]
    assert again[order[1]]["area"] == mask_of(again[order[1]]).sum() > 300
    assert "mask_review" not in again[order[1]]


def decide(folder, decisions, **changes):
    run = json.loads((folder / "masks.json").read_text())["apro_mm"]["run"]
    content = dict(kind="decisions", format=1, run=run, masks="C:\\gone\\masks.json")
    (folder / "d.json").write_text(json.dumps(content | dict(decisions=decisions) | changes))
    return folder / "d.json"


@pytest.mark.parametrize(
    ("decisions", "changes", "message"),
    [
        ([], dict(run="another"), "made for other masks"),
        ([], dict(format=2), "upgrade"),
        ([dict(id="9", action="reject")], {}, "id 9, which .* has 0 times"),
        ([dict(id=1, action="reject")] * 2, {}, "decided twice"),
        ([dict(id=1, action="fix")], {}, "action is one of"),
        ([dict(id=1, action="clicks", clicks=[[140, 3, True]])], {}, "outside its image"),
        ([dict(id=1, action="accept", segmentation=dict(size=[9, 9], counts=[81]))], {}, "height"),
    ],
)
def test_wrong_decisions_are_refused(tmp_path, reviewed, decisions, changes, message):
    with pytest.raises(InputError, match=message):
        am.label(apply=decide(tmp_path, decisions, **changes), out=tmp_path / "fixed.json")
    assert not (tmp_path / "fixed.json").exists()


def test_the_output_finds_its_images_after_either_move(tmp_path, reviewed):
    (tmp_path / "alone").mkdir()
    shutil.copy(tmp_path / "masks.json", tmp_path / "alone")
    assert load_boxes(tmp_path / "alone/masks.json").folder == tmp_path / "set"
    (tmp_path / "both").mkdir()
    for name in ("masks.json", "set"):
        shutil.move(tmp_path / name, tmp_path / "both")
    assert load_boxes(tmp_path / "both/masks.json").folder == tmp_path / "both/set"


def test_unsure_masks_are_left_out_but_can_be_reviewed(tmp_path, reviewed):
    least = sorted(each["mask_confidence"] for each in reviewed)[2]
    flags = "--min-confidence", least, "--to", "yolo", "--review", tmp_path / "page.html"
    label(tmp_path / "set", *flags, out="yolo")
    assert len((tmp_path / "set/yolo/labels/0.txt").read_text().splitlines()) == 3
    beside = annotations_in(tmp_path / "page.masks.json")
    assert [bool(each["segmentation"]) for each in beside] == [
        each["mask_confidence"] >= least for each in reviewed
    ]
    assert (tmp_path / "page.html").read_text().count("<figure") == 5
