import copy
import shutil

import pytest
from playwright.sync_api import sync_playwright
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

import apro_mm as am
from apro_mm.data.files import read_json, write_json
from apro_mm.errors import InputError
from tests.frozen import CATEGORIES


@pytest.fixture
def truth(discs):
    return read_json(discs / "annotations/val.json")


@pytest.fixture
def flawed(truth):
    """One object is missed, one has the wrong class, and one find is false."""
    _, misnamed, *right = ({**each, "score": 0.9} for each in copy.deepcopy(truth["annotations"]))
    misnamed["category_id"] = 37 - misnamed["category_id"]
    corner = dict(size=[96, 96], counts=[0, 2, 96 * 96 - 2])
    false = dict(image_id=100, category_id=7, segmentation=corner)
    return [misnamed, *right, dict(false, score=0.95), dict(false, score=0.2)]


@pytest.fixture
def score(discs, truth, tmp_path):
    def scored(results, labels=truth):
        write_json(tmp_path / "found.json", results)
        write_json(tmp_path / "truth.json", labels)
        return am.evaluate(
            tmp_path / "truth.json", discs / "val", results=tmp_path / "found.json", out=tmp_path
        )

    return scored


def test_the_figures_are_pycocotools(trained, exported, discs, tmp_path):
    ann = discs / "annotations/val.json"
    am.predict(discs / "val", work_dir=trained.path, out=tmp_path, min_score=0, ann=ann)
    metrics, truth = am.evaluate(discs, work_dir=trained.path, out=tmp_path).metrics, COCO(ann)
    truth.dataset["info"] = {}
    for kind, name in dict(segm="mask", bbox="box").items():
        for ids, ours in (([7, 30], metrics), ([30], metrics["classes"]["青"])):
            stock = COCOeval(truth, truth.loadRes(str(tmp_path / "results.json")), kind)
            stock.params.catIds = ids
            for step in (stock.evaluate, stock.accumulate, stock.summarize):
                step()
            assert [ours[f"{name}_ap"], ours[f"{name}_ap50"]] == pytest.approx(
                100 * stock.stats[:2], abs=0.01
            )
    assert (
        read_json(tmp_path / "metrics.json") == metrics
        and metrics["sizes"]["large"]["box_ap"] is None
    )
    through_onnx = am.evaluate(discs, model=exported, out=tmp_path).metrics
    assert through_onnx["mask_ap"] == pytest.approx(metrics["mask_ap"], abs=0.5)


def test_results_with_ids_of_their_own_are_matched_by_name(trained, discs, tmp_path):
    am.predict(discs / "val", work_dir=trained.path, out=tmp_path, min_score=0)
    assert read_json(tmp_path / "images.json")["images"][0]["id"] == 1
    metrics = am.evaluate(discs, results=tmp_path / "results.json", out=tmp_path).metrics
    assert metrics["mask_ap"] == trained.metrics["mask_ap"]
    (tmp_path / "images.json").unlink()
    with pytest.raises(InputError, match="result 0: image_id 1 is not listed"):
        am.evaluate(discs, results=tmp_path / "results.json", out=tmp_path)


def test_the_threshold_and_the_kinds_of_truth(score, truth, flawed):
    count, best = len(truth["annotations"]), score(flawed).metrics["best_threshold"]
    share = pytest.approx(100 * (count - 2) / count, abs=0.01)
    assert 0.2 < best["min_score"] <= 0.9 and (best["precision"], best["recall"]) == (share, share)
    assert score([]).metrics["mask_ap"] == 0 and score(truth).metrics["mask_ap"] == 100
    bare = [{k: v for k, v in each.items() if k != "segmentation"} for each in truth["annotations"]]
    report = score(truth, dict(truth, annotations=bare))
    assert (report.metrics["mask_ap"], report.metrics["box_ap"]) == (None, 100)
    assert "no mask AP" in str(report) and "model-labelled" not in str(report)
    guessed = [dict(each, mask_confidence=0.9) for each in truth["annotations"]]
    assert "model-labelled" in str(score(flawed, dict(truth, annotations=guessed)))


def test_cocos_cap_does_not_pass_unspoken(score, truth):
    boxes = [
        dict(id=i, image_id=100, category_id=7, bbox=[i % 20 * 4, i // 20 * 4, 3, 3])
        for i in range(200)
    ]
    report = score([dict(each, score=1) for each in boxes], dict(truth, annotations=boxes))
    assert (round(report.metrics["box_ap"]), report.metrics["uncapped"]["box_ap"]) == (50, 100)
    assert "COCO counts only 100" in str(report)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(category_id=1), "category_id 1 is not listed"),
        (dict(score=90), "score must be from 0 to 1"),
        (dict(bbox=[1, 2, 3]), "bbox must be"),
        (dict(segmentation=dict(size=[9, 9], counts=[81])), "height and width are"),
    ],
)
def test_a_bad_result_is_named(score, flawed, change, message):
    with pytest.raises(InputError, match=message):
        score([*flawed, flawed[0] | change])


def test_the_page_in_a_browser(score, flawed):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    page_file, requests = score(flawed).path / "report.html", []
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as browser,
    ):
        page = browser.new_page(viewport=dict(width=420, height=800))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(page_file.as_uri())
        assert page.locator("#figures tbody th").all_inner_texts()[:2] == [
            c["name"] for c in CATEGORIES
        ]
        assert page.locator("#curves polyline").count() == 3 + 3
        assert "".join(page.locator("#confusion td.wrong").all_inner_texts()) == "111"
        for name in ("misses", "false-finds"):
            cards = page.locator(f"#{name} .card")
            assert cards.count() == 2 and cards.first.locator("image").bounding_box()["width"] > 100
        assert page.locator("#false-finds .card b").first.inner_text().endswith("<b>{{disc}} 0.95")
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
    assert [url for url in requests if not url.startswith("data:")] == [page_file.as_uri()]
