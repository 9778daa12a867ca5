# The metrics are the paper's. They have not been reproduced with this code.
Collections:
  - Name: LTF from points and scribbles
    README: configs/sparse/README.md
    Paper:
      Title: Label-efficient Segmentation via Affinity Propagation

Models:
  - Name: ltf_tree_r101_80k_voc-point
    In Collection: LTF from points and scribbles
    Config: configs/sparse/ltf_tree_r101_80k_voc-point.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 66.8}
  - Name: ltf_apro_r101_80k_voc-point
    In Collection: LTF from points and scribbles
    Config: configs/sparse/ltf_apro_r101_80k_voc-point.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 67.7}
  - Name: ltf_tree_r101_80k_voc-scribble
    In Collection: LTF from points and scribbles
    Config: configs/sparse/ltf_tree_r101_80k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 76.2}
  - Name: ltf_apro_r101_80k_voc-scribble
    In Collection: LTF from points and scribbles
    Config: configs/sparse/ltf_apro_r101_80k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 76.6}
