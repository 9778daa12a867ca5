_base_ = ["solov2_apro_r50_3x_coco.py", "../_base_/voc_boxes.py"]

model = dict(
    mask_head=dict(num_classes=20, loss_pairwise=dict(local_term=dict(kernel_size=5))),
    test_cfg=dict(mask_thr=0.7),
)
train_dataloader = dict(dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

# For 4 GPUs with 2 images each.
optim_wrapper = dict(optimizer=dict(lr=5e-5))
auto_scale_lr = dict(base_batch_size=8)
_base_.param_scheduler[0].start_factor = 0.001
