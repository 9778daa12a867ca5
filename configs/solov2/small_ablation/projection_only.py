_base_ = "both.py"

model = dict(mask_head=dict(loss_pairwise=None))
