_base_ = "mask2former_apro_r50_50e_voc.py"

model = dict(
    backbone=dict(
        depth=101,
        init_cfg=dict(checkpoint="https://download.pytorch.org/models/resnet101-b641f3a9.pth"),
    ),
    panoptic_head=dict(loss_pairwise=dict(global_term=dict(zeta=0.03))),
)
