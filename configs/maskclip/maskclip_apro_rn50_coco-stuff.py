_base_ = "maskclip_rn50_coco-stuff.py"

# Plain propagation, as in the paper. It gives no settings for this task, so the rest are ours.
model = dict(teacher=dict(apro=dict(power=1, area_rounds=0)))
