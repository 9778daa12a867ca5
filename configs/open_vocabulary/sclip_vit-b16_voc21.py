_base_ = "naclip_vit-b16_voc21.py"

model = dict(teacher=dict(method="sclip", window=224, logit_scale=65, area_threshold=0.1))
