_base_ = "../mask2former/mask2former_apro_r50_50e_coco.py"

model = dict(panoptic_head=dict(use_masks=True))
train_dataloader = dict(
    dataset=dict(ann_file="annotations/labelled_train2017.json", keep_masks=True)
)
_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadBoxesAndAnyMasks")
