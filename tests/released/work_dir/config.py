auto_scale_lr = dict(base_batch_size=2, enable=False)
custom_hooks = [
    dict(type='ClassCountHook'),
]
custom_imports = dict(imports=[
    'apro_mm.det',
])
default_hooks = dict(
    checkpoint=dict(
        by_epoch=False, interval=3, max_keep_ckpts=2, type='CheckpointHook'),
    logger=dict(_scope_='mmdet', interval=25, type='LoggerHook'),
    param_scheduler=dict(_scope_='mmdet', type='ParamSchedulerHook'),
    sampler_seed=dict(_scope_='mmdet', type='DistSamplerSeedHook'),
    timer=dict(_scope_='mmdet', type='IterTimerHook'),
    visualization=dict(_scope_='mmdet', type='DetVisualizationHook'))
default_scope = 'mmdet'
env_cfg = dict(
    cudnn_benchmark=False,
    dist_cfg=dict(backend='nccl'),
    mp_cfg=dict(mp_start_method='fork', opencv_num_threads=0))
launcher = 'none'
load_from = None
log_processor = dict(by_epoch=False)
model = dict(
    _scope_='mmdet',
    backbone=dict(frozen_stages=7, type='EfficientNetLite'),
    data_preprocessor=dict(
        batch_augments=None,
        bgr_to_rgb=True,
        mean=[
            127.0,
            127.0,
            127.0,
        ],
        pad_mask=True,
        pad_size_divisor=32,
        std=[
            128.0,
            128.0,
            128.0,
        ],
        type='DetDataPreprocessor'),
    mask_head=dict(
        cls_down_index=0,
        feat_channels=8,
        in_channels=8,
        loss_cls=dict(
            alpha=0.25,
            gamma=2.0,
            loss_weight=1.0,
            type='FocalLoss',
            use_sigmoid=True),
        loss_mask=dict(loss_weight=3.0, type='DiceLoss', use_sigmoid=True),
        loss_pairwise=dict(
            global_term=dict(refine_zeta=0.03, weight=2.0, zeta=0.03),
            local_term=dict(
                kernel_size=5, num_iters=20, weight=2.0, zeta=0.15),
            type='APro'),
        loss_projection=dict(loss_weight=5.0, type='BoxProjectionLoss'),
        loss_strides=(
            4,
            4,
            4,
            4,
            4,
        ),
        mask_feature_head=dict(
            end_level=3,
            feat_channels=8,
            mask_stride=4,
            norm_cfg=dict(num_groups=2, type='GN'),
            out_channels=8,
            start_level=0),
        norm_cfg=dict(num_groups=2, type='GN'),
        num_classes=1,
        num_grids=[
            20,
            16,
            12,
            8,
            6,
        ],
        pos_scale=0.2,
        scale_ranges=(
            (
                1,
                40,
            ),
            (
                20,
                80,
            ),
            (
                40,
                160,
            ),
            (
                80,
                320,
            ),
            (
                160,
                2048,
            ),
        ),
        stacked_convs=2,
        strides=[
            8,
            8,
            16,
            32,
            32,
        ],
        type='BoxSOLOv2Head',
        use_masks=False),
    neck=dict(
        in_channels=[
            24,
            40,
            112,
            320,
        ],
        norm_cfg=dict(num_groups=2, type='GN'),
        num_outs=5,
        out_channels=8,
        start_level=0,
        type='FPN'),
    test_cfg=dict(
        filter_thr=0.025,
        kernel='gaussian',
        mask_thr=0.5,
        max_per_img=30,
        nms_pre=100,
        score_thr=0.05,
        sigma=2.0),
    type='BoxSOLOv2')
optim_wrapper = dict(
    _scope_='mmdet',
    clip_grad=dict(max_norm=1.0, norm_type=2),
    optimizer=dict(lr=0.003, type='AdamW', weight_decay=0.05),
    paramwise_cfg=dict(norm_decay_mult=0.0),
    type='OptimWrapper')
param_scheduler = [
    dict(by_epoch=False, end=2, start_factor=0.05, type='LinearLR'),
    dict(by_epoch=False, eta_min_ratio=0.02, type='CosineAnnealingLR'),
]
randomness = dict(seed=0)
resume = True
runner_type = 'AProRunner'
test_cfg = dict(type='TestLoop')
test_dataloader = dict(
    batch_size=1,
    dataset=dict(
        ann_file='/srv/example/run/boxes/train.json',
        check_images=False,
        data_prefix=dict(img='/srv/example/images'),
        pipeline=[
            dict(type='LoadImageFromFile'),
            dict(keep_ratio=True, scale=(
                96,
                96,
            ), type='Resize'),
            dict(type='PackDetInputs'),
        ],
        test_mode=True,
        type='BoxDataset'),
    num_workers=0,
    sampler=dict(shuffle=False, type='DefaultSampler'))
test_evaluator = dict(type='BoxMaskMetric')
train_cfg = dict(max_iters=62, type='ResumableIterLoop', val_interval=62)
train_dataloader = dict(
    batch_size=2,
    dataset=dict(
        ann_file='/srv/example/run/boxes/train.json',
        check_images=False,
        data_prefix=dict(img='/srv/example/images'),
        keep_masks=False,
        pipeline=[
            dict(type='LoadImageFromFile'),
            dict(type='LoadAnnotations'),
            dict(type='RandomZoomToBox'),
            dict(keep_ratio=True, scale=(
                96,
                96,
            ), type='Resize'),
            dict(prob=0.5, type='RandomFlip'),
            dict(type='PackDetInputs'),
        ],
        type='BoxDataset'),
    num_workers=0,
    sampler=dict(type='InfiniteSampler'))
val_cfg = None
val_dataloader = None
val_evaluator = None
visualizer = dict(
    _scope_='mmdet',
    name='visualizer',
    type='DetLocalVisualizer',
    vis_backends=[
        dict(type='LocalVisBackend'),
    ])
work_dir = '/srv/example/run'
