# What SCLIP, ClearCLIP and NACLIP share. Each config adds its data, its method and its size.
_base_ = ["mmseg::_base_/default_runtime.py", "seg_runtime.py", "clip_teachers.py"]

model = dict(
    type="MaskCLIP",
    data_preprocessor=_base_.clip_preprocessor,
    teacher=dict(_base_.vit_b16, maskclip_numerics=False),
)
test_dataloader = dict(
    batch_size=1, num_workers=4, sampler=dict(type="DefaultSampler", shuffle=False)
)
test_evaluator = dict(type="IoUMetric")
test_cfg = dict(type="TestLoop")
default_hooks = dict(visualization=dict(type="SegVisualizationHook"))

voc21 = dict(
    type="SparseSegDataset",
    data_root="data/voc",
    data_prefix=dict(img_path="val"),
    labels="classes",
    metainfo=dict(classes=("background", *_base_.voc_objects)),
)
voc20 = dict(voc21, metainfo=dict(classes=_base_.voc_objects), reduce_zero_label=True)
context59 = dict(
    type="PascalContextDataset59",
    data_root="data/VOCdevkit/VOC2010/",
    data_prefix=dict(img_path="JPEGImages", seg_map_path="SegmentationClassContext"),
    ann_file="ImageSets/SegmentationContext/val.txt",
)
coco_stuff = dict(
    type="COCOStuffDataset",
    data_root="data/coco_stuff164k",
    data_prefix=dict(img_path="images/val2017", seg_map_path="annotations/val2017"),
)

# The names of the releases. ClearCLIP has one for a class, and the other two have several for some.
spoken = dict(boat="ship", diningtable="table")
voc_names = list(map(spoken.get, _base_.voc_objects, _base_.voc_objects))
scenery = (
    "sky", "wall", "tree", "wood", "grass", "road", "sea", "river", "mountain", "sands", "desk",
    "bed", "building", "cloud", "lamp", "door", "window", "wardrobe", "ceiling", "shelf", "curtain",
    "stair", "floor", "hill", "rail", "fence",
)  # fmt: skip
clothes = ("shirt", "jeans", "dress", "sweater", "skirt", "jacket")
several = {
    "person": ("person", *(f"person in {each}" for each in clothes)),
    "tvmonitor": ("television monitor", "tv monitor", "monitor", "television", "screen"),
}
voc20_names = list(map(several.get, voc_names, voc_names))
voc21_names = [scenery, *voc20_names]
del several
