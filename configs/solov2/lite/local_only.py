_base_ = "../solov2_apro_lite.py"

model = dict(mask_head=dict(loss_pairwise=dict(global_term=None)))
