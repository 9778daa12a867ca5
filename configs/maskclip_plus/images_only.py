# Needs nothing but a folder of images and class names. Name the background's contents too.
_base_ = "maskclip-plus_apro_vit-b16_voc.py"

classes = ("cat", "sofa", "wall")
model = dict(teacher=dict(classes=classes, maskclip_numerics=False), mask_by_ground_truth=False)
pipeline = [step for step in _base_.train_dataloader.dataset.pipeline if step.type != "LoadLabels"]
train_dataloader = dict(
    dataset=dict(
        data_root="data/mine",
        data_prefix=dict(img_path="images"),
        labels=[],
        metainfo=dict(classes=classes),
        pipeline=pipeline,
    )
)
val_cfg = val_dataloader = val_evaluator = None
