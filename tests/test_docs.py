import re

import pytest

from apro_mm.data.formats import MASK_FORMATS, manual_table
from tests.helpers import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("configs/*/README.md")),
]


def test_the_api_examples_run():
    scope = {}
    for example in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL
    ):
        exec(example, scope)
    assert scope["far"].shape == scope["pred"].shape and scope["logits"].grad.any()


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
