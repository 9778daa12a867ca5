# The first stage of every method here: cross-entropy on the labelled pixels alone.
_base_ = ["mmseg::_base_/default_runtime.py", "../_base_/voc_sparse.py"]

model = dict(
    type="SparseEncoderDecoder",
    data_preprocessor=dict(
        type="SegDataPreProcessor",
        mean=[103.53, 116.28, 123.675],  # BGR, as these weights expect
        std=[1.0, 1.0, 1.0],
        size=(321, 321),
        test_cfg=dict(size=(513, 513)),
    ),
    backbone=dict(
        type="MultiScaleResNet",
        depth=101,
        style="caffe",
        strides=(1, 2, 1, 1),
        dilations=(1, 1, 2, 4),
        out_indices=(3,),
        norm_cfg=dict(type="BN", requires_grad=False),
        norm_eval=True,
        init_cfg=dict(type="Pretrained", checkpoint="open-mmlab://detectron2/resnet101_caffe"),
    ),
    decode_head=dict(
        type="DeepLabV2Head", num_classes=21, loss_decode=dict(type="PartialCrossEntropy")
    ),
    enlarge_logits=True,
    test_cfg=dict(mode="whole"),
)

rescalings = [
    dict(type="SparseResize", scale_factor=factor) for factor in (0.5, 0.75, 1.0, 1.25, 1.5)
]
train_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadLabels"),
    dict(type="RandomChoice", transforms=rescalings),
    dict(type="RandomCrop", crop_size=(321, 321)),
    dict(type="RandomFlip", prob=0.5),
    dict(type="PackSegInputs"),
]
val_pipeline = [dict(type="LoadImageFromFile"), dict(type="LoadLabels"), dict(type="PackSegInputs")]
test_pipeline = [dict(type="LoadImageFromFile"), dict(type="PackSegInputs")]
train_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="InfiniteSampler"),
    dataset=dict(_base_.sparse_train_set, pipeline=train_pipeline),
)
val_dataloader = test_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=dict(_base_.sparse_val_set, pipeline=val_pipeline),
)
val_evaluator = test_evaluator = dict(type="IoUMetric")

# For one GPU. Each of the 20,000 steps averages 10 iterations of one image.
head_biases = {f"conv_seg.{branch}.bias": dict(lr_mult=20, decay_mult=0) for branch in range(4)}
optim_wrapper = dict(
    type="OptimWrapper",
    optimizer=dict(type="SGD", lr=2.5e-4, momentum=0.9, weight_decay=5e-4),
    paramwise_cfg=dict(custom_keys=dict(head_biases, decode_head=dict(lr_mult=10))),
    accumulative_counts=10,
)
param_scheduler = [dict(type="PolyLR", power=0.9, by_epoch=False)]
train_cfg = dict(type="ResumableIterLoop", max_iters=200_000, val_interval=50_000)
val_cfg, test_cfg = dict(type="ValLoop"), dict(type="TestLoop")
default_hooks = dict(
    logger=dict(type="LoggerHook", interval=200, log_metric_by_epoch=False),
    checkpoint=dict(type="CheckpointHook", by_epoch=False, interval=10_000, max_keep_ckpts=2),
    visualization=dict(type="SegVisualizationHook"),
)
