_base_ = "deeplabv2_pce_r101_20k_voc-scribble.py"

model = dict(decode_head=dict(shrink_labels=False))
train_dataloader = dict(dataset=dict(labels=_base_.voc_points))
