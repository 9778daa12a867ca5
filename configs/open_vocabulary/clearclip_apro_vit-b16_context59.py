_base_ = "clearclip_vit-b16_context59.py"

model = dict(teacher=dict(apro=dict()))
