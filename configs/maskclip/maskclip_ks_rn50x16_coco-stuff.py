_base_ = "maskclip_rn50x16_coco-stuff.py"

model = dict(teacher=dict(key_smoothing=True))
