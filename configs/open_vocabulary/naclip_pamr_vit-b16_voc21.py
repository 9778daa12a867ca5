_base_ = "naclip_vit-b16_voc21.py"

model = dict(teacher=dict(pamr=True))
