_base_ = ["bbtp_r101_1x_coco.py", "../_base_/voc_boxes.py"]

model = dict(roi_head=dict(bbox_head=dict(num_classes=20)))
train_dataloader = dict(sampler=dict(type="InfiniteSampler"), dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

# For 4 GPUs with 2 images each.
optim_wrapper = dict(optimizer=dict(lr=0.01))
auto_scale_lr = dict(base_batch_size=8)
train_cfg = dict(_delete_=True, type="ResumableIterLoop", max_iters=20000, val_interval=5000)
_base_.param_scheduler[1].update(by_epoch=False, end=20000, milestones=[15000])
default_hooks = dict(checkpoint=dict(by_epoch=False, interval=5000))
log_processor = dict(by_epoch=False)
