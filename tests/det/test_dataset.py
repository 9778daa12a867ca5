import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from mmengine.registry import init_default_scope
from PIL import Image

from apro_mm.data.masks import mask_fields
from apro_mm.det import BoxDataset, BoxMaskMetric, LoadBoxesAndAnyMasks, dataset, metric
from apro_mm.engine import ClassCountHook
from apro_mm.errors import InputError

MASK = np.zeros((20, 30), bool)
MASK[2:12, 4:9] = MASK[2:5, 4:20] = True


@pytest.fixture
def make(tmp_path):
    (tmp_path / "sub").mkdir()
    Image.new("RGB", (30, 20)).save(tmp_path / "sub/a.png")

    def make_dataset(annotations, **options):
        content = dict(
            images=[dict(id=0, file_name="sub\\a.png", width=30, height=20)],
            categories=[dict(id=40, name="c"), dict(id=0, name="a"), dict(id=7, name="b")],
            annotations=[{"image_id": 0, "category_id": 40, **each} for each in annotations],
        )
        (tmp_path / "a.json").write_text(json.dumps(content))
        return BoxDataset(data_root=str(tmp_path), ann_file="a.json", **options)

    return make_dataset


def test_unusable_boxes_are_clipped_or_skipped_and_counted(make, monkeypatch):
    lines = []
    monkeypatch.setattr(dataset, "print_log", lambda line, *rest: lines.append(line))
    boxes = [[1, 2, 3, 4], [-5, 10, 10, 50], [3, 3, 0, 9], [40, 0, 5, 5], [9, 9, -3, -3]]
    data = make([*(dict(bbox=box) for box in boxes), dict(bbox=boxes[0], iscrowd=1)])
    kept = [[1, 2, 4, 6], [0, 10, 5, 20], [6, 6, 9, 9]]
    assert [each["bbox"] for each in data[0]["instances"]] == kept
    (line,) = lines
    assert all(
        part in line
        for part in ("2 used", "1 clipped", "2 skipped as under", "1 skipped as crowds")
    )


def test_labels_follow_ids_or_else_the_given_names(make):
    boxes = [dict(bbox=[1, 2, 3, 4], category_id=each) for each in (40, 0, 7)]
    for options, expected in (({}, [2, 0, 1]), (dict(metainfo=dict(classes=("c", "b"))), [0, 1])):
        assert [each["bbox_label"] for each in make(boxes, **options)[0]["instances"]] == expected
    with pytest.raises(InputError, match="none of the classes"):
        make(boxes, metainfo=dict(classes=("dog",)))


def test_a_missing_image_is_found_before_training(make, tmp_path):
    (tmp_path / "sub/a.png").unlink()
    with pytest.raises(InputError, match=r"a\.png: No such file"):
        make([])


def test_masks_are_loaded_where_there_are_any(make):
    square = dict(bbox=[0, 0, 4, 4], segmentation=[[0, 0, 4, 0, 4, 4, 0, 4]])
    data = make(
        [mask_fields(MASK), dict(bbox=[1, 1, 5, 5], segmentation=[]), square], keep_masks=True
    )
    masks = LoadBoxesAndAnyMasks()(dict(data[0], ori_shape=(20, 30)))["gt_masks"].masks
    assert np.array_equal(masks[0], MASK) and masks.sum((1, 2))[1:].tolist() == [0, 16]
    assert "mask" not in make([square])[0]["instances"][0]


def test_a_class_count_that_differs_names_both_numbers(make):
    loader = SimpleNamespace(dataset=make([]))
    runner = SimpleNamespace(model=SimpleNamespace(num_classes=2), train_dataloader=loader)
    with pytest.raises(InputError, match=r"3 classes.*num_classes=2"):
        ClassCountHook().before_train(runner)


def evaluate(data, count=1, **options):
    evaluator = BoxMaskMetric(**options)
    evaluator.dataset_meta = data.metainfo
    found = dict(
        bboxes=torch.tensor([[4, 2, 20, 12.0]]),
        scores=torch.ones(1),
        labels=torch.tensor([2]),
        masks=torch.tensor(MASK)[None],
    )
    found = {name: values[:count] for name, values in found.items()}
    evaluator.process({}, [dict(img_id=0, ori_shape=(20, 30), pred_instances=found)])
    return evaluator.evaluate(1)


def test_results_carry_the_files_own_ids(make, tmp_path):
    scores = evaluate(make([dict(mask_fields(MASK), id=0)]), outfile_prefix=str(tmp_path / "out"))
    assert scores["coco/segm_mAP"] == scores["coco/bbox_mAP"] == 1
    assert json.loads((tmp_path / "out.segm.json").read_text())[0]["category_id"] == 40


def test_without_masks_there_is_box_ap_and_a_note(make, monkeypatch):
    lines = []
    monkeypatch.setattr(metric, "print_log", lambda line, *rest: lines.append(line))
    scores = evaluate(make([dict(bbox=[4, 2, 16, 10])]))
    assert scores["coco/bbox_mAP"] == 1 and "coco/segm_mAP" not in scores
    assert "No mask AP" in lines[0]


def test_detecting_nothing_scores_zero(make):
    assert evaluate(make([mask_fields(MASK)]), count=0) == {"coco/bbox_mAP": 0, "coco/segm_mAP": 0}


def test_lazy_masks_are_the_eager_ones(blobs):
    def masks(lazy, seed):
        steps = [
            dict(type="LoadImageFromFile"),
            dict(type="LoadBoxesAndAnyMasks", lazy=lazy),
            dict(type="RandomZoomToBox"),
            dict(type="Resize", scale=(70, 50), keep_ratio=True),
        ]
        init_default_scope("mmdet")
        where = dict(
            ann_file=str(blobs / "annotations/val.json"), data_prefix=dict(img=str(blobs / "val"))
        )
        dataset = BoxDataset(**where, keep_masks=True, pipeline=steps)
        np.random.seed(seed)
        return dataset[seed % 2]["gt_masks"].masks

    for seed in range(8):
        assert masks(True, seed).any() and np.array_equal(masks(True, seed), masks(False, seed))
