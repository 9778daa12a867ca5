import numpy as np
import pytest
from pycocotools import mask as mask_utils
from scipy.ndimage import gaussian_filter

from apro_mm.data.masks import check_masks, polygons, run_lengths
from apro_mm.errors import InputError


def checked(segmentation, height=6, width=8):
    annotation = dict(image_id=1, segmentation=segmentation)
    images = [dict(id=1, height=height, width=width)]
    check_masks(dict(images=images, annotations=[annotation]), "a.json")
    return annotation["segmentation"]


def blobs(seed):
    return gaussian_filter(np.random.default_rng(seed).normal(size=(60, 90)), 1 + seed) > 0


@pytest.mark.parametrize("seed", range(5))
def test_what_pycocotools_encodes_is_accepted(seed):
    assert (mask_utils.decode(checked(run_lengths(blobs(seed)), 60, 90)) == blobs(seed)).all()


@pytest.mark.parametrize("mask", [*map(blobs, range(3)), np.eye(5, 7) > 0, np.ones((1, 1), bool)])
def test_polygons_decode_to_the_mask_with_its_holes(mask):
    parts = mask_utils.frPyObjects(polygons(mask), *mask.shape)
    assert (mask_utils.decode(mask_utils.merge(parts)) == mask).all()


def test_numbers_as_strings():
    assert checked([["0", "0", "4.5", 0, 4, 4], []]) == [[0, 0, 4.5, 0, 4, 4]]
    assert checked(dict(size=["6", "8"], counts=["40", 8])) == dict(size=[6, 8], counts=[40, 8])


@pytest.mark.parametrize(
    ("segmentation", "message"),
    [
        ([[0, 0, 4, 0, 4, 4, 1]], "7 coordinates"),
        ([[0, 0, 4, 0, 4, 1e9]], "far outside"),
        (dict(size=[8, 6], counts=[48]), r"are \[8, 6\], the image's \[6, 8\]"),
        (dict(size=[6, 8], counts=[40, 9]), "do not add up"),
        (dict(size=[6, 8], counts="`1`"), "cut short"),
        (dict(size=[6, 8], counts="b'`1'"), "damaged"),
        (dict(counts=[48]), "'size' is missing"),
    ],
)
def test_a_bad_mask_is_named(segmentation, message):
    with pytest.raises(InputError, match=rf"a\.json, annotations\[0\]: .*{message}"):
        checked(segmentation)
