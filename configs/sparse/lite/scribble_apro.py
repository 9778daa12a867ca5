# Trains on two CPU cores in a minute or two. The data is images/, scribbles/ and ground_truth/.
_base_ = "../ltf_apro_r101_80k_voc-scribble.py"

model = dict(
    data_preprocessor=dict(mean=[127.0] * 3, std=[128.0] * 3),
    backbone=dict(_delete_=True, type="EfficientNetLite", frozen_stages=7),
    decode_head=dict(
        _delete_=True,
        type="SegformerHead",
        in_channels=[24, 40, 112, 320],
        in_index=[0, 1, 2, 3],
        channels=48,
        dropout_ratio=0.4,  # the head overfits a set this small
        num_classes=2,
        norm_cfg=dict(type="BN"),
        loss_decode=dict(type="PartialCrossEntropy"),
    ),
    feature_source="conv_seg",
)

data = dict(
    data_root="data/voc_foreground",
    data_prefix=dict(img_path="images"),
    metainfo=dict(classes=("background", "object")),
    val_every=4,
)
train_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadLabels"),
    dict(type="SparseResize", scale=(192, 192)),
    dict(type="RandomFlip", prob=0.5),
    dict(type="PackSegInputs"),
]
tta_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=(192, 192)),
    dict(type="LoadLabels"),
    dict(type="PackSegInputs"),
]
test_pipeline = [step for step in tta_pipeline if step["type"] != "LoadLabels"]
train_dataloader = dict(batch_size=4, num_workers=0, dataset=dict(data, pipeline=train_pipeline))
val_dataloader = test_dataloader = dict(
    num_workers=0, dataset=dict(data, labels="ground_truth", pipeline=tta_pipeline)
)

optim_wrapper = dict(
    _delete_=True, type="OptimWrapper", optimizer=dict(type="AdamW", lr=3e-3, weight_decay=0.05)
)
auto_scale_lr = dict(base_batch_size=4)
train_cfg = dict(max_iters=300, val_interval=10**6)
default_hooks = dict(checkpoint=dict(interval=100, save_best=None))
randomness = dict(seed=0)
