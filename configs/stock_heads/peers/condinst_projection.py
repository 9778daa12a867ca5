_base_ = "../condinst_apro_small.py"

model = dict(mask_head=dict(loss_pairwise=None))
