_base_ = "clearclip_voc.py"

model = dict(teacher=dict(apro=dict()))
