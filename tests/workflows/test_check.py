import io

import numpy as np
import pytest
from PIL import Image

from apro_mm.cli import main
from apro_mm.data.pictures import TEXT_HEIGHT, colour
from tests.data.sets import coco_of, write


def test_it_prints_classes_and_faults_and_draws_boxes_where_they_are(tmp_path, capsys):
    boxes = [[20, 10, 60, 40], [20, 10, 60, 40], [190, 60, 30, 30], [5, 5, 0, 9]]
    write(tmp_path, {"x.json": coco_of(*(dict(bbox=box) for box in boxes)), "a.png": None})
    main(["check", "--ann", str(tmp_path), "--out", str(tmp_path / "sheet.png")])
    printed = capsys.readouterr().out
    assert "COCO JSON; 1 image, 4 boxes, 1 class;" in printed and "4  moth (id 1)" in printed
    for fault in ("repeat another", "and are clipped", "which training skips"):
        assert f"{fault}: 1, first in a.png" in printed
    tile = np.array(Image.open(tmp_path / "sheet.png"))[TEXT_HEIGHT:]  # twice the image's size
    assert tuple(tile[70, 40]) == tuple(tile[100, 99]) == colour(0) and not tile[70, 99].any()
    with pytest.raises(SystemExit, match="would be overwritten"):
        main(["check", "--ann", str(tmp_path), "--out", str(tmp_path / "a.png")])


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", r"Zo\xeb \u86fe"), ("cp1252", r"Zoë \u86fe"), ("utf-8", "Zoë 蛾")],
)
def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch, encoding, shown):
    coco = coco_of(dict(bbox=[20, 10, 60, 40])) | dict(categories=[dict(id=1, name="Zoë 蛾")])
    write(tmp_path, {"x.json": coco, "a.png": None})
    terminal = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr("sys.stdout", terminal)
    main(["check", "--ann", str(tmp_path), "--out", str(tmp_path / "sheet.png")])
    assert f"1  {shown} (id 1)" in terminal.buffer.getvalue().decode(encoding)
