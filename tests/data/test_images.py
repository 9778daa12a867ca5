import cv2
import mmcv
import numpy as np
import pillow_heif
import pytest
from PIL import Image

from apro_mm.data.images import checked_size, find_images, read_label_png, read_rgb, write_label_png
from apro_mm.errors import InputError
from tests.helpers import run_python

GREY = np.repeat(np.repeat(np.array([[40, 200]], np.uint8), 16, 0), 16, 1)


@pytest.mark.parametrize("kind", ["L.png", "RGBA.png", "P.png", "CMYK.jpg", "16.png"])
def test_every_mode_reads_as_its_colours_here_and_in_the_pipelines(tmp_path, kind):
    mode = kind.partition(".")[0]
    image = (
        Image.fromarray(GREY.astype(np.uint16) * 257)
        if mode == "16"
        else Image.fromarray(GREY).convert(mode)
    )
    image.save(tmp_path / kind)
    assert checked_size(tmp_path / kind, (32, 16)) == (32, 16)
    for pixels in (read_rgb(tmp_path / kind), mmcv.imread(tmp_path / kind)):
        np.testing.assert_allclose(pixels, np.dstack([GREY] * 3), atol=2)


def test_exif_turns_the_image_and_labels_for_the_unturned_one_are_refused(tmp_path):
    path, exif = tmp_path / "turned.jpg", Image.Exif()
    exif[274] = 6
    Image.fromarray(GREY).save(path, exif=exif)
    assert checked_size(path) == (16, 32)
    for pixels in (read_rgb(path), mmcv.imread(path)):
        np.testing.assert_allclose(pixels[..., 0], np.rot90(GREY, -1), atol=2)
    with pytest.raises(InputError, match=r"turned\.jpg: the image is 16×32.* 32×16; its EXIF"):
        checked_size(path, (32, 16))


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.bmp"])
def test_a_truncated_image_is_named_and_trailing_bytes_are_fine(tmp_path, name):
    path = tmp_path / name
    Image.effect_noise((99, 99), 50).save(path)
    whole = path.read_bytes()
    path.write_bytes(whole + b"\0" * 9)
    assert checked_size(path) == (99, 99)
    for length in (0, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name}: not a whole image"):
            checked_size(path)


def test_a_huge_image_is_refused_unread(tmp_path):
    Image.new("1", (12_000, 12_000)).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="over the limit"):
        read_rgb(tmp_path / "a.png")


def test_label_pngs_hold_indices_not_colours(tmp_path):
    labels = np.array([[0, 1, 255]], np.uint8)
    for palette in ((), (9, 8, 7, 200, 0, 0)):
        write_label_png(tmp_path / "a.png", labels, palette)
        assert np.array_equal(read_label_png(tmp_path / "a.png"), labels)
    Image.fromarray(labels).convert("RGB").save(tmp_path / "a.png")
    assert np.array_equal(read_label_png(tmp_path / "a.png"), labels)
    Image.new("RGB", (2, 2), "red").save(tmp_path / "a.png")
    with pytest.raises(InputError, match="holds colours"):
        read_label_png(tmp_path / "a.png")


def test_two_images_may_not_share_an_output_name(tmp_path):
    for name in ("a.JPG", "notes.txt", "._a.JPG"):
        (tmp_path / name).touch()
    assert find_images([tmp_path]) == {"a": tmp_path / "a.JPG"}
    (tmp_path / "a.png").touch()
    with pytest.raises(InputError, match="same name"):
        find_images([tmp_path])


def test_subfolders_are_searched_and_names_may_repeat_between_them(tmp_path):
    for name in ("p/a.avif", "p/late/a.jfif", "q/a.png", "q/out/a.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert sorted(find_images([tmp_path / "p"])) == ["a", "late/a"]
    both = find_images([tmp_path / "p", tmp_path / "q"], without=[tmp_path / "q/out"])
    assert sorted(both) == ["p/a", "p/late/a", "q/a"]


RAMP = np.arange(256).reshape(16, 16)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("12 bits.png", (RAMP * 16).astype(np.uint16)),
        ("heat.tif", (30_000 + RAMP).astype(np.uint16)),
        ("signed.tif", (RAMP * 9 - 1000).astype(np.int32)),
        ("depth.tif", np.where(RAMP == 0, np.nan, (RAMP - 1) / 100).astype(np.float32)),
        ("colour.png", np.dstack([RAMP * 4] * 3).astype(np.uint16)),
        ("colour.tif", np.dstack([RAMP * 4] * 3).astype(np.uint16)),
    ],
)
def test_a_narrow_range_is_stretched(tmp_path, name, values):
    assert cv2.imwrite(str(tmp_path / name), values)
    np.testing.assert_allclose(read_rgb(tmp_path / name), np.dstack([RAMP] * 3), atol=1)


def test_heic_is_read_or_its_package_is_named(tmp_path):
    pillow_heif.from_pillow(Image.fromarray(GREY).convert("RGB")).save(tmp_path / "a.heic")
    program = "import sys; sys.modules['pillow_heif'] = None\n"
    program += f"from apro_mm.data.images import read_rgb; read_rgb({str(tmp_path / 'a.heic')!r})"
    assert "pip install pillow-heif" in run_python("-c", program).stderr
    np.testing.assert_allclose(read_rgb(tmp_path / "a.heic")[..., 0], GREY, atol=8)
