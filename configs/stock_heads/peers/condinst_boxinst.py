_base_ = "../condinst_apro_small.py"

# A quarter of its authors' ratio to the projection loss, at which so short a run collapses.
boxinst = dict(_delete_=True, type="BoxInstPairwiseLoss", loss_weight=0.25, warmup_iters=50)
model = dict(mask_head=dict(loss_pairwise=boxinst))
