_base_ = "../condinst_apro_small.py"

# Its authors' ratio to the projection loss, and a warm-up that suits the schedule.
boxinst = dict(_delete_=True, type="BoxInstPairwiseLoss", loss_weight=1.0, warmup_iters=50)
model = dict(mask_head=dict(loss_pairwise=boxinst))
