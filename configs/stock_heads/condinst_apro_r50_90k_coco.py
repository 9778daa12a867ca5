_base_ = [
    "mmdet::condinst/condinst_r50_fpn_ms-poly-90k_coco_instance.py",
    "../_base_/box_data.py",
]

model = dict(
    type="BoxCondInst",
    mask_head=dict(
        type="BoxCondInstMaskHead",
        max_masks_to_train=-1,
        topk_masks_per_img=64,  # as in BoxInst
        loss_projection=dict(type="BoxProjectionLoss", loss_weight=1.0),
        loss_pairwise=dict(
            type="APro",
            global_term=dict(zeta=0.03, refine_zeta=0.03),
            local_term=dict(weight=2.0),
            loss_weight=0.2,
        ),
    ),
)

_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadAnnotations", with_bbox=True)
train_dataloader = dict(dataset=dict(type="BoxDataset"))
_base_.val_dataloader.dataset.pipeline[2] = dict(type="LoadAnnotations", with_bbox=True)
val_dataloader = dict(
    dataset=dict(type="BoxDataset", pipeline=_base_.val_dataloader.dataset.pipeline)
)
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])
train_cfg = dict(type="ResumableIterLoop")
default_hooks = dict(checkpoint=dict(max_keep_ckpts=3))
