_base_ = "../rtmdet-ins_apro_small.py"

# A quarter of its authors' ratio to the projection loss, at which so short a run collapses.
boxinst = dict(_delete_=True, type="BoxInstPairwiseLoss", loss_weight=0.5, warmup_iters=50)
model = dict(bbox_head=dict(loss_pairwise=boxinst))
