custom_imports = dict(imports=["apro_mm.seg"])
runner_type = "AProRunner"
custom_hooks = [dict(type="ClassCountHook")]

voc_objects = (
    "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
    "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa",
    "train", "tvmonitor",
)  # fmt: skip
