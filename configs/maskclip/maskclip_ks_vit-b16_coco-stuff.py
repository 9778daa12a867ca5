_base_ = "maskclip_vit-b16_coco-stuff.py"

model = dict(teacher=dict(key_smoothing=True))
