_base_ = ["../_base_/maskclip_plus.py", "mmseg::_base_/datasets/pascal_voc12.py"]

model = dict(teacher=dict(classes="voc"))
train_cfg = dict(max_iters=2000)
# The stock rule on a crop's class ratio would read the true classes.
_base_.train_dataloader.dataset.pipeline[3].cat_max_ratio = 1.0

# The 20 objects. Background is ignored, in training and in the score.
voc = dict(
    type="SparseSegDataset",
    data_root="data/voc",
    ann_file="",
    labels="classes",
    metainfo=dict(classes=_base_.voc_objects),
    reduce_zero_label=True,
)
train_dataloader = dict(dataset=dict(voc, data_prefix=dict(img_path="train")))
val_dataloader = test_dataloader = dict(dataset=dict(voc, data_prefix=dict(img_path="val")))
_base_.train_dataloader.dataset.pipeline[1].type = "LoadLabels"
_base_.val_dataloader.dataset.pipeline[2].type = "LoadLabels"
_base_.test_dataloader.dataset.pipeline[2].type = "LoadLabels"
