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
        reduce_zero_label=False,
        pipeline=pipeline,
    )
)
val_cfg = val_dataloader = val_evaluator = None

# With no labels there is no score. `tools/test.py --out FOLDER` writes the label maps.
unlabelled = [step for step in _base_.test_dataloader.dataset.pipeline if step.type != "LoadLabels"]
test_dataloader = dict(dataset=dict(train_dataloader["dataset"], pipeline=unlabelled))
test_evaluator = dict(format_only=True, output_dir="work_dirs/images_only/labels")
