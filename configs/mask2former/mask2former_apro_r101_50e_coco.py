_base_ = "mask2former_apro_r50_50e_coco.py"

model = dict(
    backbone=dict(
        depth=101,
        init_cfg=dict(checkpoint="https://download.pytorch.org/models/resnet101-b641f3a9.pth"),
    )
)
optim_wrapper = dict(optimizer=dict(lr=1e-4))
