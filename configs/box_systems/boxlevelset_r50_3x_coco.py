_base_ = "../solov2/solov2_apro_r50_3x_coco.py"

model = dict(
    mask_head=dict(loss_pairwise=dict(_delete_=True, type="LevelsetLoss")),
    test_cfg=dict(mask_thr=0.55),
)
