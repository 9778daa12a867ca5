_base_ = ["boxinst_r50_3x_coco.py", "../_base_/voc_boxes.py"]

model = dict(bbox_head=dict(num_classes=20))
train_dataloader = dict(dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

# For 4 GPUs with 2 images each.
optim_wrapper = dict(optimizer=dict(lr=0.005))
auto_scale_lr = dict(base_batch_size=8)
