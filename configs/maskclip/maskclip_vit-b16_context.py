_base_ = "maskclip_rn50_context.py"

model = dict(teacher=_base_.vit_b16)
