_base_ = "../mask2former/mask2former_apro_r50_50e_coco.py"

losses = [
    dict(type="LevelsetLoss", embed_channels=1, size=(96, 96)),
    dict(type="LocalConsistencyLoss", size=(96, 96)),
]
model = dict(
    panoptic_head=dict(
        guide_feature="mask", loss_pairwise=dict(_delete_=True, type="PairwiseSum", losses=losses)
    )
)
optim_wrapper = dict(optimizer=dict(lr=1e-4))
