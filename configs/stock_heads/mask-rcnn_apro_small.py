# For a CPU.
_base_ = ["mask-rcnn_apro_r50_1x_coco.py", "../_base_/lite_boxes.py", "../_base_/small_resnet.py"]

norm_cfg = dict(type="GN", num_groups=8)
model = dict(
    backbone=_base_.small_resnet,
    neck=dict(in_channels=[64, 128, 256, 512], out_channels=32, norm_cfg=norm_cfg),
    rpn_head=dict(in_channels=32, feat_channels=32),
    roi_head=dict(
        bbox_roi_extractor=dict(out_channels=32, roi_layer=dict(sampling_ratio=2)),
        bbox_head=dict(num_classes=1, in_channels=32, fc_out_channels=128),
        mask_roi_extractor=dict(
            out_channels=32, finest_scale=224, roi_layer=dict(sampling_ratio=2)
        ),
        mask_head=dict(
            in_channels=32,
            conv_out_channels=48,
            norm_cfg=norm_cfg,
            loss_pairwise=dict(warmup_iters=50),
        ),
    ),
    train_cfg=dict(
        rpn_proposal=dict(nms_pre=100, max_per_img=100), rcnn=dict(sampler=dict(num=32))
    ),
    test_cfg=dict(rpn=dict(nms_pre=100, max_per_img=100), rcnn=dict(max_per_img=10)),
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
