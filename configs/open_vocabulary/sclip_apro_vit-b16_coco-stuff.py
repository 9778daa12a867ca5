_base_ = "sclip_vit-b16_coco-stuff.py"

model = dict(teacher=dict(apro=dict()))
