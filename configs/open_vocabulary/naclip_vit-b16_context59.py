_base_ = "../_base_/open_vocabulary.py"

model = dict(teacher=dict(method="naclip", classes="context59"))
test_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=(2048, 336), keep_ratio=True),
    dict(type="LoadAnnotations", reduce_zero_label=True),
    dict(type="PackSegInputs"),
]
test_dataloader = dict(dataset=dict(_base_.context59, pipeline=test_pipeline))
