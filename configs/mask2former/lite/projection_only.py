_base_ = "../mask2former_apro_lite.py"

model = dict(panoptic_head=dict(loss_pairwise=None))
