_base_ = "../solov2_apro_lite.py"

# Box2Mask's losses and weights, on SOLOv2's head.
losses = [
    dict(type="LevelsetLoss", in_channels=32, embed_channels=1),
    dict(type="LocalConsistencyLoss", size=None),
]
model = dict(mask_head=dict(loss_pairwise=dict(_delete_=True, type="PairwiseSum", losses=losses)))
