_base_ = "../rtmdet-ins_apro_small.py"

model = dict(bbox_head=dict(loss_pairwise=None))
