_base_ = "maskclip_rn50_context.py"

model = dict(teacher=_base_.rn50x16)
