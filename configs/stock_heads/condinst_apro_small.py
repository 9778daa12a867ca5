# For a CPU.
_base_ = ["condinst_apro_r50_90k_coco.py", "../_base_/lite_boxes.py", "../_base_/small_resnet.py"]

norm_cfg = dict(type="GN", num_groups=8)
model = dict(
    backbone=_base_.small_resnet,
    neck=dict(in_channels=[64, 128, 256, 512], out_channels=48, norm_cfg=norm_cfg),
    bbox_head=dict(
        num_classes=1, in_channels=48, feat_channels=48, stacked_convs=2, norm_cfg=norm_cfg
    ),
    mask_head=dict(
        topk_masks_per_img=4,
        mask_feature_head=dict(
            in_channels=48, feat_channels=48, num_stacked_convs=2, norm_cfg=norm_cfg
        ),
    ),
    test_cfg=dict(max_per_img=10),
)
train_dataloader = _base_.lite_train_dataloader
val_dataloader = test_dataloader = _base_.lite_val_dataloader

optim_wrapper = _base_.small_optimiser
auto_scale_lr = dict(base_batch_size=2)
train_cfg = _base_.small_loop
param_scheduler = _base_.lite_schedule
default_hooks = _base_.lite_hooks
log_processor = dict(by_epoch=False, window_size=25)
randomness = dict(seed=0)
