_base_ = "naclip_vit-b16_voc20.py"

model = dict(teacher=dict(method="clearclip", window=448, classes=_base_.voc_names))
_base_.test_pipeline[1].scale = _base_.test_dataloader.dataset.pipeline[1].scale = (2048, 448)
