_base_ = [
    "mmseg::_base_/default_runtime.py",
    "mmseg::_base_/schedules/schedule_80k.py",
    "../_base_/voc_sparse.py",
]

norm_cfg = dict(type="SyncBN")
model = dict(
    type="SparseEncoderDecoder",
    data_preprocessor=dict(
        type="SegDataPreProcessor",
        mean=[123.675, 116.28, 103.53],
        std=[58.395, 57.12, 57.375],
        bgr_to_rgb=True,
        size_divisor=32,
    ),
    # stem_channels=128 gives Tree Energy Loss's wider stem, which these weights do not fit.
    backbone=dict(
        type="ResNetV1c",
        depth=101,
        norm_cfg=norm_cfg,
        init_cfg=dict(type="Pretrained", checkpoint="open-mmlab://resnet101_v1c"),
    ),
    decode_head=dict(
        type="LTFHead",
        in_channels=[256, 512, 1024, 2048],
        num_classes=21,
        norm_cfg=norm_cfg,
        loss_decode=dict(type="PartialCrossEntropy"),
    ),
    loss_pairwise=_base_.apro_for_scribbles,
    feature_source="final_unit",
    test_cfg=dict(mode="whole"),
)

train_dataloader = dict(
    batch_size=8,
    num_workers=4,
    sampler=dict(type="InfiniteSampler"),
    dataset=_base_.sparse_train_set,
)
val_dataloader = test_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=_base_.sparse_val_set,
)
val_evaluator = test_evaluator = dict(type="IoUMetric")
tta_model = dict(type="SumLogitsTTA", scales=(0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0))
tta_pipeline = _base_.sparse_val_set.pipeline
test_pipeline = _base_.sparse_test_pipeline

# For 4 GPUs with 8 images each, and --amp.
optim_wrapper = dict(
    optimizer=dict(lr=1e-3, weight_decay=1e-4),
    paramwise_cfg=dict(
        custom_keys=dict(decode_head=dict(lr_mult=10), loss_pairwise=dict(lr_mult=10))
    ),
)
auto_scale_lr = dict(base_batch_size=32)
param_scheduler = [dict(type="PolyLR", power=0.9, by_epoch=False)]
train_cfg = dict(type="ResumableIterLoop", val_interval=1000)
default_hooks = dict(checkpoint=dict(interval=1000, max_keep_ckpts=2, save_best="mIoU"))
