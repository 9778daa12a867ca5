_base_ = ["mmdet::mask_rcnn/mask-rcnn_r101_fpn_1x_coco.py", "../_base_/box_data.py"]

model = dict(
    type="BoxMaskRCNN",
    data_preprocessor=dict(pad_mask=False),
    roi_head=dict(
        mask_head=dict(
            type="BoxFCNMaskHead",
            loss_projection=dict(type="BagLoss"),
            loss_pairwise=dict(type="SmoothnessLoss", loss_weight=0.05),
        )
    ),
)

_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadAnnotations", with_bbox=True)
train_dataloader = dict(dataset=dict(type="BoxDataset"))
val_dataloader = dict(dataset=dict(type="BoxDataset", pipeline=_base_.box_test_pipeline))
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])
default_hooks = dict(checkpoint=dict(max_keep_ckpts=3))
