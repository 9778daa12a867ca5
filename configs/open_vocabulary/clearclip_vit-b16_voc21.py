_base_ = "naclip_vit-b16_voc21.py"

names = ["background", *_base_.voc_names]
model = dict(teacher=dict(method="clearclip", window=448, classes=names, background_threshold=0.5))
_base_.test_pipeline[1].scale = _base_.test_dataloader.dataset.pipeline[1].scale = (2048, 448)
