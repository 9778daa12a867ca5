_base_ = "naclip_vit-b16_context59.py"

model = dict(teacher=dict(method="sclip"))
