import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.workflows.labelling.scenes import X, Y, disc, label, write_scenes

TRAP = "</select></script><img src=x onerror=\"document.title='run'\"> $shown &amp; 猫"


def test_the_page_in_a_browser(tmp_path, teacher):
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("chromium is not installed")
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
