# Parts that the box-supervised configs lay over MMDetection's own.
custom_imports = dict(imports=["apro_mm.det"])
runner_type = "AProRunner"
custom_hooks = [dict(type="ClassCountHook")]

box_test_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=(1333, 800), keep_ratio=True),
    dict(type="LoadAnnotations", with_bbox=True),
    dict(
        type="PackDetInputs",
        meta_keys=("img_id", "img_path", "ori_shape", "img_shape", "scale_factor"),
    ),
]
