_base_ = "maskclip_rn50_coco-stuff.py"

model = dict(teacher=_base_.vit_b16)
