_base_ = "clearclip_vit-b16_voc20.py"

model = dict(teacher=dict(apro=dict()))
