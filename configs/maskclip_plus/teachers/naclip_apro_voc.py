_base_ = "naclip_voc.py"

model = dict(teacher=dict(apro=dict()))
