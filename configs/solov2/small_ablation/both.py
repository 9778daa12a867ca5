# The paper's VOC model and loss settings, narrowed for a CPU. The images are under half as large,
# so the levels' scales and the losses' strides are halved too, down to the masks' own stride.
_base_ = [
    "../solov2_apro_r50_3x_coco.py",
    "../../_base_/lite_boxes.py",
    "../../_base_/small_resnet.py",
]

norm_cfg = dict(type="GN", num_groups=8)
model = dict(
    backbone=dict(frozen_stages=4, init_cfg=dict(checkpoint="hf://timm/resnet50.a1_in1k")),
    neck=dict(out_channels=48, norm_cfg=norm_cfg),
    mask_head=dict(
        num_classes=1,
        in_channels=48,
        feat_channels=48,
        stacked_convs=2,
        norm_cfg=norm_cfg,
        num_grids=[20, 18, 12, 8, 6],
        scale_ranges=((1, 48), (24, 96), (48, 192), (96, 384), (192, 2048)),
        loss_strides=(4, 4, 4, 8, 8),
        mask_feature_head=dict(feat_channels=32, out_channels=32),
        loss_pairwise=dict(local_term=dict(kernel_size=5)),
    ),
    test_cfg=dict(nms_pre=100, max_per_img=30, mask_thr=0.7),
)
train_dataloader = _base_.lite_train_dataloader
val_dataloader = test_dataloader = _base_.lite_val_dataloader

optim_wrapper = _base_.small_optimiser
auto_scale_lr = dict(base_batch_size=2)
train_cfg = dict(_base_.small_loop, max_iters=400)
param_scheduler = _base_.lite_schedule
default_hooks = _base_.lite_hooks
log_processor = dict(by_epoch=False, window_size=25)
randomness = dict(seed=0)
