_base_ = ["mask2former_apro_r50_50e_coco.py", "../_base_/voc_boxes.py"]

model = dict(
    panoptic_head=dict(num_things_classes=20, loss_pairwise=dict(global_term=dict(zeta=0.02)))
)
train_dataloader = dict(dataset=_base_.voc_train)
val_dataloader = test_dataloader = dict(dataset=_base_.voc_val)

optim_wrapper = dict(optimizer=dict(lr=1e-4))
train_cfg = dict(max_iters=33065)
param_scheduler = dict(end=33065, milestones=[29390, 31840])
