_base_ = "naclip_vit-b16_context59.py"

model = dict(teacher=dict(method="clearclip"))
_base_.test_pipeline[1].scale = _base_.test_dataloader.dataset.pipeline[1].scale = (2048, 448)
