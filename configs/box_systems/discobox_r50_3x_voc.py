_base_ = ["discobox_r50_3x_coco.py", "../_base_/voc_boxes.py"]

model = dict(mask_head=dict(num_classes=20), test_cfg=dict(mask_thr=0.5))
train_dataloader = dict(dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

# For 4 GPUs with 2 images each, and --amp.
optim_wrapper = dict(optimizer=dict(lr=0.005))
auto_scale_lr = dict(base_batch_size=8)
