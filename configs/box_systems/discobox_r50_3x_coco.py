_base_ = "../solov2/solov2_apro_r50_3x_coco.py"

model = dict(
    mean_teacher=dict(start=13000, momentum=0.999),
    mask_head=dict(
        stock_layers=True,
        feat_channels=512,
        mask_feature_head=dict(
            feat_channels=128, norm_cfg=dict(_delete_=True, type="GN", num_groups=32)
        ),
        loss_strides=(4, 4, 4, 4, 4),
        guide_feature="finest",
        loss_projection=dict(loss_weight=1.0, eps=0.002),
        loss_pairwise=dict(_delete_=True, type="DiscoBoxLoss"),
    ),
    test_cfg=dict(score_thr=0.1, mask_thr=0.4, filter_thr=0.05),
)

# For 8 GPUs with 2 images each, and --amp.
optim_wrapper = dict(
    _delete_=True,
    type="OptimWrapper",
    optimizer=dict(type="SGD", lr=0.01, momentum=0.9, weight_decay=1e-4),
    clip_grad=dict(max_norm=35),
)
_base_.param_scheduler[1].milestones = [33, 35]
