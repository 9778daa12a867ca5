# Not in the paper: MaskCLIP+'s student, with a later method as its teacher.
_base_ = "../maskclip-plus_vit-b16_voc.py"

model = dict(teacher=dict(method="sclip", maskclip_numerics=False))
