_base_ = "../_base_/open_vocabulary.py"

model = dict(teacher=dict(method="naclip", classes="coco_stuff171"))
test_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="Resize", scale=(2048, 336), keep_ratio=True),
    dict(type="LoadAnnotations"),
    dict(type="PackSegInputs"),
]
test_dataloader = dict(dataset=dict(_base_.coco_stuff, pipeline=test_pipeline))
