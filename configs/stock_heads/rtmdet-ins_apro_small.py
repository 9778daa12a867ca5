# For a CPU.
_base_ = ["rtmdet-ins_apro_s_300e_coco.py", "../_base_/lite_boxes.py", "../_base_/small_resnet.py"]

norm_cfg = dict(type="BN")
model = dict(
    data_preprocessor=dict(
        mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375], bgr_to_rgb=True
    ),
    backbone=dict(_base_.small_resnet, out_indices=(1, 2, 3)),
    neck=dict(
        _delete_=True,
        type="FPN",
        in_channels=[128, 256, 512],
        out_channels=48,
        num_outs=3,
        norm_cfg=norm_cfg,
    ),
    bbox_head=dict(num_classes=1, in_channels=48, feat_channels=48, norm_cfg=norm_cfg),
    train_cfg=dict(assigner=dict(topk=6)),
    test_cfg=dict(max_per_img=10),
)

# So short a run needs no mosaic, mixup or averaged weights. RTMDet wants images of one size.
custom_hooks = [dict(type="ClassCountHook")]
square = dict(type="PadKeepingShape", size=(384, 384), pad_val=dict(img=(114, 114, 114)))
_base_.lite_train_dataloader.dataset.pipeline.insert(4, square)
_base_.lite_val_dataloader.dataset.pipeline.insert(2, square)
train_dataloader = _base_.lite_train_dataloader
val_dataloader = test_dataloader = _base_.lite_val_dataloader

optim_wrapper = _base_.small_optimiser
auto_scale_lr = dict(base_batch_size=2)
train_cfg = _base_.small_loop
param_scheduler = _base_.lite_schedule
default_hooks = _base_.lite_hooks
log_processor = dict(by_epoch=False, window_size=25)
randomness = dict(seed=0)
