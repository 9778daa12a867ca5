_base_ = ["mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py", "../_base_/box_data.py"]

model = dict(
    type="BoxMaskRCNN",
    roi_head=dict(
        mask_head=dict(
            type="BoxFCNMaskHead",
            loss_scale=2,
            margin=0.25,
            loss_projection=dict(type="BoxProjectionLoss", loss_weight=1.0),
            # A RoI's guide is small and smooth, so it takes wider zetas than a whole image.
            loss_pairwise=dict(
                type="APro",
                global_term=dict(zeta=0.1, refine_zeta=None, weight=6.0),
                local_term=dict(zeta=0.3, weight=2.0),
                loss_weight=0.6,
                warmup_iters=1000,
            ),
        )
    ),
)

_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadAnnotations", with_bbox=True)
train_dataloader = dict(dataset=dict(type="BoxDataset"))
val_dataloader = dict(dataset=dict(type="BoxDataset", pipeline=_base_.box_test_pipeline))
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])
default_hooks = dict(checkpoint=dict(max_keep_ckpts=3))
