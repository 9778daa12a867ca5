_base_ = "deeplabv2_kernelcut_r101_10k_voc-scribble.py"

load_from = "work_dirs/deeplabv2_pce_r101_20k_voc-point/iter_200000.pth"
model = dict(decode_head=dict(shrink_labels=False))
train_dataloader = dict(dataset=dict(labels=_base_.voc_points))
