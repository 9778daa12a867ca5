_base_ = "naclip_vit-b16_coco-stuff.py"

model = dict(teacher=dict(pamr=True))
