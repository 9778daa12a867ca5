_base_ = "solov2_apro_r50_3x_coco.py"

model = dict(
    backbone=dict(
        depth=101,
        init_cfg=dict(checkpoint="https://download.pytorch.org/models/resnet101-b641f3a9.pth"),
    ),
    test_cfg=dict(mask_thr=0.55),
)
