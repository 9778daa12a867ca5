_base_ = "../solov2_apro_lite.py"

# APro at half its weight, beside BoxInst's pairwise loss.
losses = [
    dict(_base_.model.mask_head.loss_pairwise, loss_weight=0.5),
    dict(type="BoxInstPairwiseLoss", loss_weight=5.0, warmup_iters=50),
]
model = dict(mask_head=dict(loss_pairwise=dict(_delete_=True, type="PairwiseSum", losses=losses)))
