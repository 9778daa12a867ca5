import numpy as np
import pytest
from mmdet.structures.bbox import HorizontalBoxes
from mmdet.structures.mask import BitmapMasks

from apro_mm.det import RandomZoomToBox


@pytest.mark.parametrize(
    "box", [(0, 0, 3, 2), (300, 90, 340, 100), (5, 5, 395, 95), (99, 40, 120, 70)]
)
def test_the_object_stays_whole_and_fills_much_of_the_crop(box):
    x0, y0, x1, y1 = box
    mask = np.zeros((100, 400), np.uint8)
    mask[y0:y1, x0:x1] = 1
    np.random.seed(0)
    for _ in range(30):
        item = dict(img=np.dstack([mask] * 3), gt_bboxes=HorizontalBoxes([box]))
        crop = RandomZoomToBox(prob=1)(dict(item, gt_masks=BitmapMasks(mask[None], 100, 400)))
        left, top, right, bottom = crop["gt_bboxes"].numpy()[0].astype(int)
        assert crop["img"][top:bottom, left:right, 0].sum() == mask.sum()
        assert (crop["gt_masks"].masks[0] == crop["img"][..., 0]).all()
        assert max(crop["img_shape"]) <= max(2.5 * max(x1 - x0, y1 - y0), 24) + 2
