_base_ = "maskclip_vit-b16_context.py"

model = dict(teacher=dict(key_smoothing=True))
