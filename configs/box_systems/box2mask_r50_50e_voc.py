_base_ = ["box2mask_r50_50e_coco.py", "../_base_/voc_boxes.py"]

model = dict(panoptic_head=dict(num_things_classes=20))
train_dataloader = dict(dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

train_cfg = dict(max_iters=33065)
param_scheduler = dict(end=33065, milestones=[29390, 31840])
