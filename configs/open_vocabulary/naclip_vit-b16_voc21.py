_base_ = "../_base_/open_vocabulary.py"

model = dict(
    teacher=dict(method="naclip", classes=_base_.voc21_names, window=0, background_threshold=0.1)
)
test_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=(2048, 336), keep_ratio=True),
    dict(type="LoadLabels"),
    dict(type="PackSegInputs"),
]
test_dataloader = dict(dataset=dict(_base_.voc21, pipeline=test_pipeline))
