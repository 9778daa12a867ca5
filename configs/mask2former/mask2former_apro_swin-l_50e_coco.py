_base_ = ["mask2former_apro_r50_50e_coco.py", "../_base_/swin_l.py"]

model = dict(backbone=_base_.swin_l, panoptic_head=dict(in_channels=_base_.swin_l_channels))
optim_wrapper = dict(
    optimizer=dict(lr=1e-4), paramwise_cfg=dict(custom_keys=_base_.swin_l_undecayed)
)
