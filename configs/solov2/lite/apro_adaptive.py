_base_ = "../solov2_apro_lite.py"

# Ours: APro on a guide whose contrast is stretched, and BoxInst's pairwise loss for large boxes.
losses = [
    dict(_base_.model.mask_head.loss_pairwise, min_contrast=1.0),
    dict(
        type="BoxInstPairwiseLoss", loss_weight=10.0, warmup_iters=50, threshold=0.1, full_side=32
    ),
]
model = dict(mask_head=dict(loss_pairwise=dict(_delete_=True, type="PairwiseSum", losses=losses)))
