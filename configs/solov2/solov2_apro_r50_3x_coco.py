_base_ = ["mmdet::solov2/solov2_r50_fpn_1x_coco.py", "../_base_/box_data.py"]

model = dict(
    type="BoxSOLOv2",
    backbone=dict(
        init_cfg=dict(checkpoint="https://download.pytorch.org/models/resnet50-11ad3fa6.pth")
    ),
    mask_head=dict(
        type="BoxSOLOv2Head",
        feat_channels=256,
        mask_feature_head=dict(feat_channels=256, norm_cfg=None),
        loss_strides=(4, 4, 8, 16, 16),
        loss_projection=dict(type="BoxProjectionLoss", loss_weight=3.0),
        loss_pairwise=dict(
            type="APro",
            global_term=dict(zeta=0.01, refine_zeta=0.07, weight=2.0),
            local_term=dict(zeta=0.15, kernel_size=3, num_iters=20, weight=1.0),
        ),
    ),
    test_cfg=dict(score_thr=0.05, mask_thr=0.45, filter_thr=0.025),
)

train_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadFilledBoxes"),
    dict(
        type="RandomChoiceResize",
        scales=[(1333, side) for side in range(640, 801, 32)],
        keep_ratio=True,
    ),
    dict(type="RandomFlip", prob=0.5),
    dict(type="PackDetInputs"),
]
train_dataloader = dict(dataset=dict(type="BoxDataset", pipeline=train_pipeline))
val_dataloader = dict(dataset=dict(type="BoxDataset", pipeline=_base_.box_test_pipeline))
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])

# For 8 GPUs with 2 images each.
optim_wrapper = dict(
    optimizer=dict(_delete_=True, type="AdamW", lr=1e-4, weight_decay=0.1),
    paramwise_cfg=dict(norm_decay_mult=0.0),
    clip_grad=dict(max_norm=1.0),
)
train_cfg = dict(max_epochs=36)
param_scheduler = [
    dict(type="LinearLR", start_factor=0.01, by_epoch=False, end=2000),
    dict(type="MultiStepLR", milestones=[27, 33], gamma=0.1),
]
default_hooks = dict(checkpoint=dict(max_keep_ckpts=3))
