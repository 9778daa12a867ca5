# Trains on two CPU cores in minutes. Every setting that differs from the paper's is ours.
_base_ = ["solov2_apro_r50_3x_coco.py", "../_base_/lite_boxes.py"]

norm_cfg = dict(type="GN", num_groups=8)
model = dict(
    **_base_.lite_model,
    neck=dict(in_channels=[24, 40, 112, 320], out_channels=48, norm_cfg=norm_cfg),
    mask_head=dict(
        num_classes=1,
        in_channels=48,
        feat_channels=48,
        stacked_convs=2,
        norm_cfg=norm_cfg,
        num_grids=[20, 16, 12, 8, 6],
        scale_ranges=((1, 40), (20, 80), (40, 160), (80, 320), (160, 2048)),
        loss_strides=(4, 4, 4, 4, 4),
        mask_feature_head=dict(
            feat_channels=32, out_channels=32, norm_cfg=dict(norm_cfg, _delete_=True)
        ),
        loss_projection=dict(loss_weight=5.0),
        loss_pairwise=dict(
            global_term=dict(zeta=0.03, refine_zeta=0.03),
            local_term=dict(kernel_size=5, weight=2.0),
        ),
    ),
    test_cfg=dict(nms_pre=100, max_per_img=30, mask_thr=0.5),
)
train_dataloader = _base_.lite_train_dataloader
val_dataloader = test_dataloader = _base_.lite_val_dataloader

optim_wrapper = dict(optimizer=dict(lr=3e-3, weight_decay=0.05))
auto_scale_lr = dict(base_batch_size=2)
train_cfg = dict(_delete_=True, type="ResumableIterLoop", max_iters=500, val_interval=10**6)
param_scheduler = _base_.lite_schedule
default_hooks = _base_.lite_hooks
log_processor = dict(by_epoch=False, window_size=25)
randomness = dict(seed=0)
