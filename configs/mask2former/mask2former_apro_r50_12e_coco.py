_base_ = "mask2former_apro_r50_50e_coco.py"

# No 12-epoch config was released. This is the 50-epoch schedule, scaled.
train_cfg = dict(max_iters=88500)
param_scheduler = dict(end=88500, milestones=[78667, 85222])
