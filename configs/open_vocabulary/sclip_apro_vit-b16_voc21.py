_base_ = "sclip_vit-b16_voc21.py"

model = dict(teacher=dict(apro=dict()))
