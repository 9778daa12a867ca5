import numpy as np
from PIL import Image
from pycocotools.coco import COCO

from apro_mm.benchmark.close_ups import write_close_ups
from apro_mm.data.files import write_json
from tests.workflows.labelling.scenes import disc, write_scenes


def test_each_close_up_holds_a_whole_object_and_its_mask(tmp_path):
    discs = [disc(12, 12, 8), disc(70, 45, 8), disc(130, 80, 8)]
    (tmp_path / "annotations").mkdir()
    for split in ("train", "val"):
        (tmp_path / split).mkdir()
        truth = write_scenes(tmp_path / split, [discs])
        write_json(tmp_path / f"annotations/{split}.json", truth)
    write_close_ups(tmp_path, tmp_path / "out")
    coco = COCO(tmp_path / "out/annotations/val.json")
    assert len(coco.imgs) == len(coco.anns) == 3
    for annotation in coco.anns.values():
        red = np.array(Image.open(tmp_path / f"out/val/{annotation['image_id']}.png"))[..., 0]
        assert red.shape == (38, 38) and annotation["area"] == discs[0].sum()
        assert np.array_equal(coco.annToMask(annotation), red > 128)
