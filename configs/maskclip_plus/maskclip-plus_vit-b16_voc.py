_base_ = "maskclip-plus_rn50_voc.py"

model = dict(teacher=_base_.vit_b16, decode_head=dict(channels=512))
