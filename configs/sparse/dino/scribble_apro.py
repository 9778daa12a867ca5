# The lite model's head and data, on frozen DINOv2 features. Trains on two CPU cores in minutes.
_base_ = "../lite/scribble_apro.py"

model = dict(
    backbone=dict(_delete_=True, type="DinoV2", remembered_mb=500),
    decode_head=dict(in_channels=[24, 40, 384], in_index=[0, 1, 2]),
    # Without the warm-up, a small object can be lost before the head has learnt it.
    loss_pairwise=dict(global_term=dict(zeta=0.05), warmup_iters=100),
)
size = (256, 256)
_base_.train_dataloader.dataset.pipeline[2].scale = size
_base_.val_dataloader.dataset.pipeline[1].scale = size
_base_.test_dataloader.dataset.pipeline[1].scale = size
_base_.tta_pipeline[1].scale = _base_.test_pipeline[1].scale = size
