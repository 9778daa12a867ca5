# Parts of the models for CPUs. The data is annotations/{train,val}.json with train/ and val/.
lite_model = dict(
    data_preprocessor=dict(mean=[127.0] * 3, std=[128.0] * 3, batch_augments=None),
    backbone=dict(_delete_=True, type="EfficientNetLite", frozen_stages=7),
)
lite_train_dataloader = dict(
    batch_size=2,
    num_workers=0,
    persistent_workers=False,
    sampler=dict(type="InfiniteSampler"),
    dataset=dict(
        data_root="data/horses",
        ann_file="annotations/train.json",
        data_prefix=dict(img="train"),
        pipeline=[
            dict(type="LoadImageFromFile"),
            dict(type="LoadAnnotations", with_bbox=True),
            dict(type="Resize", scale=(384, 384), keep_ratio=True),
            dict(type="RandomFlip", prob=0.5),
            dict(type="PackDetInputs"),
        ],
    ),
)
lite_val_dataloader = dict(
    num_workers=0,
    persistent_workers=False,
    dataset=dict(
        data_root="data/horses",
        ann_file="annotations/val.json",
        data_prefix=dict(img="val"),
        pipeline=[
            dict(type="LoadImageFromFile"),
            dict(type="Resize", scale=(384, 384), keep_ratio=True),
            dict(type="LoadAnnotations", with_bbox=True),
            dict(type="PackDetInputs"),
        ],
    ),
)
# The schedule takes its length from train_cfg.max_iters.
lite_schedule = [
    dict(type="LinearLR", start_factor=0.05, by_epoch=False, end=30),
    dict(type="CosineAnnealingLR", eta_min_ratio=0.02, by_epoch=False),
]
lite_hooks = dict(
    logger=dict(interval=25),
    checkpoint=dict(by_epoch=False, interval=100, max_keep_ckpts=2),
)
