_base_ = "sclip_voc.py"

model = dict(teacher=dict(apro=dict()))
