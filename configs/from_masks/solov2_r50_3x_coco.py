_base_ = "../solov2/solov2_apro_r50_3x_coco.py"

model = dict(mask_head=dict(use_masks=True))
train_dataloader = dict(
    dataset=dict(ann_file="annotations/labelled_train2017.json", keep_masks=True)
)
_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadBoxesAndAnyMasks")
