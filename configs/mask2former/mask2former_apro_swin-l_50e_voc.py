_base_ = ["mask2former_apro_r50_50e_voc.py", "../_base_/swin_l.py"]

model = dict(
    backbone=_base_.swin_l,
    panoptic_head=dict(
        in_channels=_base_.swin_l_channels, loss_pairwise=dict(global_term=dict(zeta=0.03))
    ),
)
optim_wrapper = dict(
    optimizer=dict(lr=5e-5), paramwise_cfg=dict(custom_keys=_base_.swin_l_undecayed)
)
