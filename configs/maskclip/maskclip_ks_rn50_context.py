_base_ = "maskclip_rn50_context.py"

model = dict(teacher=dict(key_smoothing=True))
