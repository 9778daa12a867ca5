_base_ = ["mmdet::boxinst/boxinst_r50_fpn_ms-90k_coco.py", "../_base_/box_data.py"]

model = dict(type="BoxInstDetector")
train_dataloader = dict(sampler=dict(type="DefaultSampler"), dataset=dict(type="BoxDataset"))
val_dataloader = test_dataloader = dict(dataset=dict(type="BoxDataset"))
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None)

# For 8 GPUs with 2 images each.
train_cfg = dict(_delete_=True, type="EpochBasedTrainLoop", max_epochs=36, val_interval=1)
param_scheduler = [
    dict(type="LinearLR", start_factor=0.001, by_epoch=False, end=500),
    dict(type="MultiStepLR", milestones=[27, 33], gamma=0.1),
]
default_hooks = dict(checkpoint=dict(by_epoch=True, interval=1, max_keep_ckpts=3))
log_processor = dict(by_epoch=True)
