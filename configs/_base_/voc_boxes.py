# VOC with SBD, laid out as in BoxInstSeg's download and as tools/convert_voc.py writes it.
voc = dict(
    data_root="data/voc",
    metainfo=dict(
        classes=(
            "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
            "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa",
            "train", "tvmonitor",
        )
    ),
)  # fmt: skip
voc_train = dict(voc, ann_file="annotations/voc_2012_train.json", data_prefix=dict(img="train"))
voc_val = dict(voc, ann_file="annotations/voc_2012_val.json", data_prefix=dict(img="val"))
