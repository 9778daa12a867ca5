# MaskCLIP+'s student and recipe, for 8 GPUs with 4 images each.
_base_ = [
    "mmseg::_base_/default_runtime.py",
    "mmseg::_base_/schedules/schedule_20k.py",
    "seg_runtime.py",
    "clip_teachers.py",
]

norm_cfg = dict(type="SyncBN")
model = dict(
    type="MaskCLIPPlus",
    data_preprocessor=dict(_base_.clip_preprocessor, size=(512, 512)),
    teacher=_base_.rn50,
    mask_by_ground_truth=True,
    backbone=dict(
        type="ResNetV1c",
        depth=101,
        strides=(1, 2, 1, 1),
        dilations=(1, 1, 2, 4),
        contract_dilation=True,
        norm_cfg=norm_cfg,
        init_cfg=dict(type="Pretrained", checkpoint="open-mmlab://resnet101_v1c"),
    ),
    decode_head=dict(type="TextClassifierHead", in_channels=2048, channels=1024, norm_cfg=norm_cfg),
    test_cfg=dict(mode="whole"),
)
auto_scale_lr = dict(base_batch_size=32)
param_scheduler = [dict(type="PolyLR", eta_min=1e-4, power=0.9, by_epoch=False)]
train_cfg = dict(type="ResumableIterLoop", val_interval=2000)
default_hooks = dict(checkpoint=dict(interval=1000, max_keep_ckpts=2))
