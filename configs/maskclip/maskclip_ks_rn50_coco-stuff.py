_base_ = "maskclip_rn50_coco-stuff.py"

model = dict(teacher=dict(key_smoothing=True))
