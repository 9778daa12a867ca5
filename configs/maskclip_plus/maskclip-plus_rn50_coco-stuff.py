_base_ = ["../_base_/maskclip_plus.py", "mmseg::_base_/datasets/coco-stuff164k.py"]

model = dict(teacher=dict(classes="coco_stuff"))
train_cfg = dict(max_iters=8000)
# The stock rule on a crop's class ratio would read the true classes.
_base_.train_dataloader.dataset.pipeline[3].cat_max_ratio = 1.0
