"""One small config for each family of models, for the tests that must cover them all."""

import numpy as np
from PIL import Image

from apro_mm.engine.launch import LOADERS
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from tests.helpers import CONFIGS, config_for

TRAINED = ["solov2", "mask2former", "ltf", "maskclip_plus"]
FAMILIES = [*TRAINED, "maskclip"]
BOX_SYSTEMS = ["bbtp", "boxinst", "discobox", "box2mask"]
SPARSE_SYSTEMS = ["kernelcut", "gridcrf"]
SYSTEMS = [*BOX_SYSTEMS, *SPARSE_SYSTEMS]  # the other methods, where they have parts of their own
STOCK_HEADS = ["condinst", "rtmdet-ins", "mask-rcnn"]
SMALL_RESNET = dict(depth=18, base_channels=8, stem_channels=8, init_cfg=None)


def small_config(family, blobs, tiny_clip, folder):
    if family in ("solov2", "mask2former"):
        config = boxes(family, blobs)
    elif family in STOCK_HEADS:
        config = stock_head(family, blobs)
    elif family in BOX_SYSTEMS:
        config = box_system(family, blobs)
    elif family in SPARSE_SYSTEMS:
        config = deeplab(family, folder / "data")
    elif family == "ltf":
        config = scribbles(folder / "data")
    else:
        config = names(family, tiny_clip, folder / "data")
    config.work_dir = str(folder / "run")
    for loader in filter(None, map(config.get, LOADERS)):
        loader.update(num_workers=0, persistent_workers=False)
    if family != "maskclip":
        config.train_dataloader.batch_size = 2
        config.train_cfg.update(max_iters=2, val_interval=2)
    return config


def boxes(family, blobs):
    """The lite model, with the paper's rules for targets and matching."""
    config = config_for(f"{family}/{family}_apro_lite", blobs)
    config.train_dataloader.dataset.pipeline[1] = dict(type="LoadFilledBoxes")
    config.train_dataloader.dataset.pipeline[2].scale = (96, 96)
    for loader in (config.val_dataloader, config.test_dataloader):
        loader.dataset.pipeline[1].scale = (96, 96)
    if family == "mask2former":
        config.model.train_cfg.assigner.match_costs[1].upsample = "logits"
    return config


def stock_head(family, blobs):
    config = config_for(f"stock_heads/{family}_apro_small", blobs)
    config.model.backbone.update(SMALL_RESNET, norm_eval=False, frozen_stages=-1)
    config.model.neck.in_channels = [width // 8 for width in config.model.neck.in_channels]
    for loader in LOADERS:
        for step in config[loader].dataset.pipeline:
            step.update({key: (96, 96) for key in ("scale", "size") if key in step})
    return config


def box_system(method, blobs):
    """The published model made narrow, on the lite data, with every part at work from the start."""
    config = boxes("mask2former" if method == "box2mask" else "solov2", blobs)
    (path,) = CONFIGS.glob(f"box_systems/{method}_*_coco.py")
    model = config_for(f"box_systems/{path.stem}").model
    if method == "box2mask":
        head = config.model.panoptic_head
        head.guide_feature, head.loss_pairwise = "mask", model.panoptic_head.loss_pairwise
        head.loss_pairwise.losses[0].in_channels = head.out_channels
        return config
    config.model, config.optim_wrapper.clip_grad = model, None
    model.backbone.update(SMALL_RESNET, norm_eval=False, frozen_stages=-1)
    model.neck.update(in_channels=[8, 16, 32, 64], out_channels=32)
    narrow = dict(in_channels=32, feat_channels=32)
    if method == "bbtp":
        model.rpn_head.update(narrow)
        roi_head = model.roi_head
        roi_head.bbox_head.update(num_classes=1, in_channels=32, fc_out_channels=16)
        roi_head.mask_head.update(in_channels=32, conv_out_channels=8)
        roi_head.bbox_roi_extractor.out_channels = roi_head.mask_roi_extractor.out_channels = 32
        model.train_cfg.rcnn.sampler.num = model.test_cfg.rpn.max_per_img = 32
    elif method == "boxinst":
        model.bbox_head.update(narrow, num_classes=1, feat_channels=64)
        model.mask_head.mask_feature_head.update(narrow)
    else:
        model.mean_teacher.start = 0
        model.mask_head.update(narrow, num_classes=1, stacked_convs=1, num_grids=[12, 10, 8, 6, 4])
        model.mask_head.mask_feature_head.update(feat_channels=32, out_channels=32)
        model.mask_head.loss_pairwise.update(gates=(9, 9), smallest_stored=4)
    return config


def deeplab(method, data):
    config = scribbles(data)
    config.model = config_for(f"deeplabv2/deeplabv2_{method}_r101_10k_voc-scribble").model
    config.model.backbone.update(SMALL_RESNET, norm_eval=False)
    config.model.decode_head.update(in_channels=64, num_classes=2)
    config.model.data_preprocessor.update(size=(65, 65), test_cfg=dict(size=(65, 65)))
    for loader in (config.val_dataloader, config.test_dataloader):
        loader.dataset.pipeline[1].scale = (64, 48)
    return config


def scribbles(data):
    write_sparse_demo_set(data, 8)
    config = config_for("sparse/lite/scribble_apro", data)
    paper = config_for("sparse/ltf_apro_r101_80k_voc-scribble").model
    config.model.feature_source = paper.feature_source
    config.model.decode_head = dict(
        paper.decode_head, in_channels=[24, 40, 112, 320], channels=32, num_classes=2
    )
    config.train_dataloader.dataset.pipeline[2].scale = (64, 64)
    return config


def names(family, tiny_clip, data):
    random = np.random.default_rng(0)
    for split in ("train2017", "val2017"):
        for kind in ("images", "annotations"):
            (data / kind / split).mkdir(parents=True)
        for name in "ab":
            picture = Image.fromarray(random.integers(256, size=(6, 8, 3), dtype=np.uint8))
            picture.resize((64, 48)).save(data / f"images/{split}/{name}.jpg")
            Image.new("L", (64, 48)).save(data / f"annotations/{split}/{name}_labelTrainIds.png")
    if family == "maskclip":
        config = config_for("maskclip/maskclip_apro-pd_vit-b16_coco-stuff", data)
    else:
        config = config_for(
            "maskclip_plus/maskclip-plus_apro_vit-b16_coco-stuff",
            data,
            model__backbone=SMALL_RESNET,
            model__decode_head=dict(in_channels=64, channels=16),
            model__data_preprocessor__size=(64, 64),
        )
        config.train_dataloader.dataset.pipeline[2].scale = (64, 64)
        config.train_dataloader.dataset.pipeline[3].crop_size = (64, 64)
    config.model.teacher.update(tiny_clip)
    for loader in filter(None, (config.val_dataloader, config.test_dataloader)):
        loader.dataset.pipeline[1].scale = (64, 64)
    return config
