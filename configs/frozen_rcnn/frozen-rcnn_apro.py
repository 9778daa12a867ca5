# The default model of `apro-mm train`, which sets its classes, views and steps from the data.
# It has no base, so that it can be read where MMDetection is not installed.
default_scope = "mmdet"
custom_imports = dict(imports=["apro_mm.det"])
runner_type = "AProRunner"

model = dict(
    type="FrozenRCNN",
    num_classes=1,
    weights=[],  # DINOv2's ViT-S and SAM 2.1 tiny, at their pinned revisions
    draft_weight=2.5,  # of SAM 2.1's masks, where it is sure of them
    loss_projection=dict(type="BoxProjectionLoss", loss_weight=3.0),
    loss_pairwise=dict(
        type="APro",
        global_term=dict(zeta=0.03, refine_zeta=0.03, weight=2.0),
        local_term=dict(zeta=0.15, kernel_size=5, num_iters=20, weight=2.0),
        min_contrast=1.0,
        warmup_iters=100,
    ),
)

train_dataloader = dict(
    batch_size=2,
    num_workers=0,
    sampler=dict(type="InfiniteSampler"),
    collate_fn=dict(type="collate_examples"),
    dataset=dict(
        type="CachedViews",
        data_root="data/balloons",
        ann_file="annotations/train.json",
        data_prefix=dict(img="train"),
    ),
)
test_dataloader = dict(
    batch_size=1,
    num_workers=0,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=dict(
        type="BoxDataset",
        data_root="data/balloons",
        ann_file="annotations/val.json",
        data_prefix=dict(img="val"),
        test_mode=True,
        pipeline=[
            dict(type="LoadImageFromFile", backend_args=dict(backend="as_shown")),
            dict(type="PackDetInputs"),
        ],
    ),
)
test_evaluator = dict(type="BoxMaskMetric")
test_cfg = dict(type="TestLoop")

train_cfg = dict(type="CachedViewsLoop", max_iters=1000)
optim_wrapper = dict(
    constructor="MuonConstructor",
    optimizer=dict(lr=3e-3, weight_decay=0.2),
    clip_grad=dict(max_norm=5),
)
param_scheduler = [dict(type="TrapezoidLR", by_epoch=False)]

default_hooks = dict(
    logger=dict(type="LoggerHook", interval=50),
    checkpoint=dict(type="CheckpointHook", by_epoch=False, interval=200, max_keep_ckpts=2),
    visualization=dict(type="DetVisualizationHook"),
)
custom_hooks = [dict(type="ClassCountHook")]
visualizer = dict(type="DetLocalVisualizer", name="visualizer")
env_cfg = dict(dist_cfg=dict(backend="nccl"))
log_processor = dict(by_epoch=False, window_size=50)
randomness = dict(seed=0)
