_base_ = ["mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco.py", "../_base_/box_data.py"]

model = dict(
    type="BoxMask2Former",
    data_preprocessor=dict(batch_augments=None),
    backbone=dict(
        init_cfg=dict(checkpoint="https://download.pytorch.org/models/resnet50-11ad3fa6.pth")
    ),
    panoptic_head=dict(
        type="BoxMask2FormerHead",
        num_things_classes=80,
        loss_projection=dict(type="BoxProjectionLoss", loss_weight=5.0),
        loss_pairwise=dict(
            type="APro",
            global_term=dict(zeta=0.03, refine_zeta=0.03, size=(96, 96), weight=1.0),
            local_term=dict(zeta=0.15, kernel_size=5, num_iters=20, weight=1.0),
            average="pixel",
        ),
    ),
    train_cfg=dict(
        assigner=dict(
            match_costs=[
                dict(type="ClassificationCost", weight=2.0),
                dict(type="BoxProjectionCost", weight=5.0, upsample="logits"),
            ]
        )
    ),
)

# The stock pipeline crops and filters by the true masks, which would leak them into training.
train_pipeline = [
    dict(type="LoadImageFromFile", to_float32=True),
    dict(type="LoadFilledBoxes"),
    dict(type="RandomFlip", prob=0.5),
    dict(type="RandomResize", scale=(1024, 1024), ratio_range=(0.1, 2.0), keep_ratio=True),
    dict(type="RandomCrop", crop_size=(1024, 1024), allow_negative_crop=True),
    dict(type="FilterAnnotations", min_gt_bbox_wh=(1e-5, 1e-5), keep_empty=False),
    dict(type="Pad", size=(1024, 1024), pad_val=dict(img=(128, 128, 128))),
    dict(type="PackDetInputs"),
]
train_dataloader = dict(
    batch_size=4,
    num_workers=4,
    sampler=dict(type="InfiniteSampler"),
    dataset=dict(type="BoxDataset", pipeline=train_pipeline),
)
# Padding is grey, as in training. The data preprocessor alone would pad with the mean colour.
test_pipeline = [
    *_base_.box_test_pipeline[:2],
    dict(type="PadKeepingShape", size_divisor=32, pad_val=dict(img=(128, 128, 128))),
    *_base_.box_test_pipeline[2:],
]
val_dataloader = dict(dataset=dict(type="BoxDataset", pipeline=test_pipeline))
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])

# For 4 GPUs with 4 images each. The losses' divisors are taken over one GPU's images.
optim_wrapper = dict(optimizer=dict(lr=5e-5))
train_cfg = dict(type="ResumableIterLoop", dynamic_intervals=None)
