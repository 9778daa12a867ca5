_base_ = "maskclip_rn50x16_context.py"

model = dict(teacher=dict(key_smoothing=True))
