import csv
import json
import shutil

import av
import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

import apro_mm as am
from apro_mm.data.pictures import colour
from apro_mm.data.video import read_frames
from apro_mm.errors import InputError
from apro_mm.inference.frozen_rcnn import FrozenRCNNModel
from tests.frozen import CATEGORIES, draw_discs


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_clip(path, frames, rotation=0):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 10, options=dict(crf="5"))
        stream.height, stream.width = frames[0].shape[:2]
        if rotation:
            stream.set_display_rotation(rotation)
        for rgb in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, "rgb24")))
        container.mux(stream.encode())


@pytest.fixture
def calls(monkeypatch):
    """Counts the images that the model sees, and is killed at `calls.limit`."""

    class Calls(list):
        limit = None

    seen, find = Calls(), FrozenRCNNModel._find

    def counting(*arguments):
        if len(seen) == seen.limit:
            raise KeyboardInterrupt
        seen.append(1)
        return find(*arguments)

    monkeypatch.setattr(FrozenRCNNModel, "_find", counting)
    return seen


def test_the_tables_say_what_the_results_do(trained, discs, tmp_path):
    photos = shutil.copytree(discs / "val", tmp_path / "photos")
    (photos / "val0.png").rename(photos / "@SUM(1).png")
    Image.new("RGB", (96, 96), (40, 40, 40)).save(photos / "void.png")
    out = am.predict(photos, work_dir=trained.path, out=tmp_path / "out").path
    found = COCO(out / "images.json").loadRes(str(out / "results.json"))
    objects, counts = rows_of(out / "objects.csv"), rows_of(out / "counts.csv")
    names = {7: "'" + CATEGORIES[0]["name"], 30: CATEGORIES[1]["name"]}
    overlay = np.array(Image.open(out / "overlays/@SUM(1).jpg"), float)
    for row, result in zip(objects, found.anns.values(), strict=True):
        y, x = found.annToMask(result).nonzero()
        assert (row["class"], float(row["score"])) == (
            names[result["category_id"]],
            result["score"],
        )
        numbers = [float(row[key]) for key in list(row)[4:]]
        shape = [x.min(), y.min(), x.max() + 1, y.max() + 1, len(x), x.mean() + 0.5, y.mean() + 0.5]
        assert numbers == pytest.approx(shape, abs=0.01)
        if result["image_id"] == 1:
            under = np.array(Image.open(photos / "@SUM(1).png"))[y, x]
            tinted = under + (np.array(colour(result["category_id"] == 30)) - under) * 90 / 255
            assert np.abs(np.median(overlay[y, x] - tinted, 0)).max() < 20
    assert counts[0]["image"] == "'@SUM(1).png" and counts[-1]["total"] == "0" and len(counts) == 6
    for key, name in names.items():
        assert sum(int(row[name]) for row in counts) == len(found.catToImgs[key]) > 0


def test_a_killed_run_goes_on_and_a_damaged_image_costs_only_itself(
    trained, discs, tmp_path, calls
):
    photos = shutil.copytree(discs / "val", tmp_path / "photos")
    (photos / "val1.png").write_bytes((photos / "val1.png").read_bytes()[:99])
    whole = am.predict(photos, work_dir=trained.path, out=tmp_path / "whole")
    assert whole.metrics["images"] == len(calls) == 4 and "val1.png: not a whole image" in str(
        whole
    )

    calls.limit = 4 + 3
    with pytest.raises(KeyboardInterrupt):
        am.predict(photos, work_dir=trained.path, out=tmp_path / "out")
    calls.limit = None
    Image.open(photos / "val0.png").save(photos / "val0.png", compress_level=0)  # other bytes
    out = am.predict(photos, work_dir=trained.path, out=tmp_path / "out").path
    assert len(calls) == 4 + 3 + 2 and not (out / ".progress").exists()
    for name in ("results.json", "images.json", "objects.csv", "counts.csv"):
        assert (out / name).read_bytes() == (whole.path / name).read_bytes()
    with pytest.raises(InputError, match="not a whole image"):
        am.predict(photos / "val1.png", work_dir=trained.path, out=out)


def test_a_video_gives_results_by_frame_and_an_annotated_copy(trained, tmp_path, calls):
    random, folder = np.random.default_rng(3), tmp_path / "in"
    scenes = [draw_discs(random, (96, 144)) for _ in range(4)]
    folder.mkdir()
    write_clip(folder / "a.mov", [rgb for rgb, _ in scenes])
    Image.fromarray(scenes[0][0]).save(folder / "a.png")  # as a phone saves them
    (folder / "b.mp4").write_bytes((folder / "a.mov").read_bytes()[:999])
    calls.limit = 3
    with pytest.raises(KeyboardInterrupt):
        am.predict(folder, work_dir=trained.path, out=tmp_path / "out", min_score=0.5)
    calls.limit = None
    report = am.predict(folder, work_dir=trained.path, out=tmp_path / "out", min_score=0.5)
    assert len(calls) == 5 and "b.mp4: not a whole video" in str(report)
    counts = [
        (row["image"], row["frame"], int(row["total"]))
        for row in rows_of(report.path / "counts.csv")
    ]
    assert counts[1:] == [("a.mov", str(i), len(objects)) for i, (_, objects) in enumerate(scenes)]
    listed = json.loads((report.path / "images.json").read_text())["images"]
    assert [image.get("seconds") for image in listed] == [None, 0, 0.1, 0.2, 0.3]
    assert sorted(path.name for path in (report.path / "overlays").iterdir()) == [
        "a (video).mp4",
        "a.jpg",
    ]
    with av.open(str(report.path / "overlays/a (video).mp4")) as container:
        frames = [
            (frame.time, frame.to_ndarray(format="rgb24")) for frame in container.decode(video=0)
        ]
    assert [time for time, _ in frames] == pytest.approx([0, 0.1, 0.2, 0.3])
    for (_, drawn), (rgb, objects) in zip(frames, scenes, strict=True):
        for _, patch in objects:
            change = np.abs(drawn.astype(int) - rgb)[patch.window][patch.pixels]
            assert change.max(1).mean() > 20


def test_a_phones_video_is_read_upright(tmp_path):
    upright = np.zeros((64, 32, 3), np.uint8)
    upright[:16] = 255
    write_clip(tmp_path / "a.mp4", [np.ascontiguousarray(np.rot90(upright))], rotation=-90)
    (frame,) = read_frames(tmp_path / "a.mp4")
    assert np.abs(frame.rgb.astype(int) - upright).mean() < 5
