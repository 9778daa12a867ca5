# The data and the recipe of Tree Energy Loss, on the folder that tools/convert_voc.py writes.
_base_ = "seg_runtime.py"

voc = dict(
    type="SparseSegDataset",
    data_root="data/voc",
    metainfo=dict(classes=("background", *_base_.voc_objects)),
)
sparse_train_set = dict(
    voc,
    data_prefix=dict(img_path="train"),
    labels="scribbles",
    pipeline=[
        dict(type="LoadImageFromFile"),
        dict(type="LoadLabels"),
        dict(type="RandomFlip", prob=0.5),
        dict(type="RandomStretch", scales=(0.5, 2.0), aspects=(0.9, 1.1), interpolation="bicubic"),
        dict(type="RandomCrop", crop_size=(512, 512)),
        dict(type="RandomPad", size=(512, 512)),
        dict(type="KeepGuide"),
        dict(type="RandomBrightnessShift", limit=10),
        dict(type="PackSparseInputs"),
    ],
)
sparse_val_set = dict(
    voc,
    data_prefix=dict(img_path="val"),
    labels="classes",
    test_mode=True,
    pipeline=[
        dict(type="LoadImageFromFile"),
        dict(type="Resize", scale=(512, 512), interpolation="bicubic"),
        dict(type="LoadLabels"),
        dict(type="PackSegInputs"),
    ],
)
# For `inference_model`, which has no labels.
sparse_test_pipeline = [step for step in sparse_val_set["pipeline"] if step["type"] != "LoadLabels"]
voc_points = [
    "points/voc_whats_the_point.json",
    "points/voc_whats_the_point_bg_from_scribbles.json",
]

# The paper gives no settings for this task. These are our choices; docs/results.md has the method.
apro_for_scribbles = dict(
    type="APro",
    use_sigmoid=False,
    average="pixel",
    global_term=dict(zeta=0.1, refine_zeta=None, weight=10.0),
    local_term=dict(zeta=0.3, weight=1.0),
    label_weight=10**3,
)
apro_for_points = dict(
    apro_for_scribbles,
    global_term=dict(zeta=0.15, refine_zeta=None, weight=3.0),
    label_weight=10**6,
)
