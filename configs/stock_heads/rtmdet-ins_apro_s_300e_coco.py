# box_data.py is left out, as both files have custom_hooks.
_base_ = "mmdet::rtmdet/rtmdet-ins_s_8xb32-300e_coco.py"
custom_imports = dict(imports=["apro_mm.det"])
runner_type = "AProRunner"

model = dict(
    type="BoxRTMDet",
    bbox_head=dict(
        type="BoxRTMDetInsHead",
        loss_projection=dict(type="BoxProjectionLoss", loss_weight=2.0),
        loss_pairwise=dict(
            type="APro",
            global_term=dict(zeta=0.03, refine_zeta=0.03),
            local_term=dict(weight=2.0),
            loss_weight=0.4,
        ),
    ),
)

# The stock pipelines, less what would leak the true masks: loading them, and fitting boxes to them.
stage_1, stage_2 = _base_.train_dataloader.dataset.pipeline, _base_.custom_hooks[1].switch_pipeline
stage_1[1] = stage_2[1] = dict(type="LoadAnnotations", with_bbox=True)
stage_1[4].recompute_bbox = stage_2[3].recompute_bbox = False
stage_1[7].type = stage_2[7].type = "PadKeepingShape"
stage_1[8].type, stage_1[10].type = "LayeredMixUp", "PackLayers"
del stage_1, stage_2
_base_.custom_hooks.append(dict(type="ClassCountHook"))

train_dataloader = dict(dataset=dict(type="BoxDataset"))
val_dataloader = dict(dataset=dict(type="BoxDataset"))
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="BoxMaskMetric", ann_file=None, metric=["bbox", "segm"])
