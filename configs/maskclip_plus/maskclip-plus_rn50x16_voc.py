_base_ = "maskclip-plus_rn50_voc.py"

model = dict(teacher=_base_.rn50x16, decode_head=dict(channels=768))
