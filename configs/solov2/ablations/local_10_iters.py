_base_ = "local_only.py"

model = dict(mask_head=dict(loss_pairwise=dict(local_term=dict(num_iters=10))))
