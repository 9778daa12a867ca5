import pytest

from apro_mm.data.plurals import counted


@pytest.mark.parametrize(
    ("count", "noun", "text"),
    [
        (1, "class", "1 class"),
        (2, "class", "2 classes"),
        (0, "label map", "0 label maps"),
        (1200, "box", "1,200 boxes"),
    ],
)
def test_only_one_is_singular(count, noun, text):
    assert counted(count, noun) == text
