_base_ = ["../_base_/maskclip_plus.py", "mmseg::_base_/datasets/pascal_context_59.py"]

model = dict(teacher=dict(classes="context"), data_preprocessor=dict(size=(480, 480)))
train_cfg = dict(max_iters=4000)
# The stock rule on a crop's class ratio would read the true classes.
_base_.train_dataloader.dataset.pipeline[3].cat_max_ratio = 1.0
