_base_ = "maskclip_rn50_coco-stuff.py"

model = dict(teacher=_base_.rn50x16)
