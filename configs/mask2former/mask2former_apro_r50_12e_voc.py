_base_ = "mask2former_apro_r50_50e_voc.py"

# No 12-epoch config was released. This is the 50-epoch schedule, scaled.
train_cfg = dict(max_iters=7936)
param_scheduler = dict(end=7936, milestones=[7054, 7642])
