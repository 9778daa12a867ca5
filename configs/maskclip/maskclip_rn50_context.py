_base_ = [
    "mmseg::_base_/default_runtime.py",
    "mmseg::_base_/datasets/pascal_context_59.py",
    "../_base_/seg_runtime.py",
    "../_base_/clip_teachers.py",
]

model = dict(
    type="MaskCLIP",
    data_preprocessor=_base_.clip_preprocessor,
    teacher=dict(_base_.rn50, classes="context"),
)
train_dataloader = val_dataloader = val_evaluator = None
test_cfg = dict(type="TestLoop")
default_hooks = dict(visualization=dict(type="SegVisualizationHook"))
