_base_ = "../mask-rcnn_apro_small.py"

model = dict(roi_head=dict(mask_head=dict(loss_pairwise=None)))
