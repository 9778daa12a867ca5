import pytest
import torch
import torch.nn.functional as F

from apro_mm.ops.dense_crf import dense_crf
from tests.helpers import assert_trains, batch_of, build_model, config_for, losses_of


def test_three_scales_are_fused_by_their_maximum_and_all_meet_the_labels(small_config):
    config = small_config("kernelcut")
    model = build_model(config).eval()
    data = model.data_preprocessor(batch_of(config.train_dataloader.dataset, [0]), training=True)
    outputs = model.decode_head(model.extract_feat(data["inputs"]))
    fused, *scales = outputs
    assert [each.shape[-1] for each in outputs] == [9, 9, 9, 5]
    scales[2] = F.interpolate(scales[2], (9, 9), mode="bilinear", align_corners=True)
    torch.testing.assert_close(fused, scales[0].maximum(scales[1]).maximum(scales[2]))

    labels = data["data_samples"][0].gt_sem_seg.data = torch.randint(2, (1, 65, 65))
    expected = [
        F.cross_entropy(logits, labels[:, ::step, ::step])
        for logits, step in zip(outputs, (8, 8, 8, 16), strict=True)
    ]
    losses = model(**data, mode="loss")
    torch.testing.assert_close([v for k, v in losses.items() if "loss_ce" in k], expected)


@pytest.mark.parametrize("method", ["kernelcut", "gridcrf"])
@pytest.mark.parametrize("label", [254, 255])
def test_a_crop_of_padding_or_without_marks_trains(method, label, small_config):
    config = small_config(method)
    model, batch = build_model(config), batch_of(config.train_dataloader.dataset, [0])
    batch["data_samples"][0].gt_sem_seg.data[:] = label
    assert_trains(model, losses_of(model, batch))


@torch.no_grad()
def test_the_dense_crf_sees_the_image_without_its_padding(small_config):
    config = small_config("kernelcut")
    model, results = build_model(config).eval(), []
    for options in (dict(num_iters=2), None):
        model.test_cfg.dense_crf, batch = options, batch_of(config.test_dataloader.dataset, [0])
        batch["data_samples"][0].set_metainfo(dict(ori_shape=(48, 64)))
        results.append(model.test_step(batch)[0].seg_logits.data)
    torch.testing.assert_close(results[0], dense_crf(results[1], batch["inputs"][0].flip(0), 2))


@pytest.mark.slow
def test_one_full_size_step(voc, assets):
    config = config_for("deeplabv2/deeplabv2_kernelcut_r101_10k_voc-point", voc)
    config.train_dataloader.dataset.labels = list(map(str, assets.glob("data/voc/points/*.json")))
    model = build_model(config)
    assert_trains(model, losses_of(model, batch_of(config.train_dataloader.dataset, [0])))
