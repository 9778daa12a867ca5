# The metrics are the paper's. They have not been reproduced with this code.
Collections:
  - Name: Mask2Former from boxes
    README: configs/mask2former/README.md
    Paper:
      Title: Label-efficient Segmentation via Affinity Propagation

Models:
  - Name: mask2former_pairwise_r50_12e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_pairwise_r50_12e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.2, mask AP50 (paper): 62.9, mask AP75 (paper): 33.9}
  - Name: mask2former_tree_r50_12e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_tree_r50_12e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.0, mask AP50 (paper): 65.0, mask AP75 (paper): 34.3}
  - Name: mask2former_crf_r50_12e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_crf_r50_12e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.7, mask AP50 (paper): 64.3, mask AP75 (paper): 35.2}
  - Name: mask2former_apro_r50_12e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r50_12e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 37.0, mask AP50 (paper): 65.1, mask AP75 (paper): 37.0}
  - Name: mask2former_apro_r50_50e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r50_50e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 42.3, mask AP50 (paper): 70.6, mask AP75 (paper): 44.5}
  - Name: mask2former_apro_r101_50e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r101_50e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 43.6, mask AP50 (paper): 72.0, mask AP75 (paper): 45.7}
  - Name: mask2former_apro_swin-l_50e_voc
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_swin-l_50e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 49.6, mask AP50 (paper): 77.6, mask AP75 (paper): 53.1}
  - Name: mask2former_pairwise_r50_12e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_pairwise_r50_12e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 33.8, mask AP50 (paper): 57.1, mask AP75 (paper): 34.0}
  - Name: mask2former_tree_r50_12e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_tree_r50_12e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 33.5, mask AP50 (paper): 56.7, mask AP75 (paper): 33.7}
  - Name: mask2former_crf_r50_12e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_crf_r50_12e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 33.5, mask AP50 (paper): 57.5, mask AP75 (paper): 33.8}
  - Name: mask2former_apro_r50_12e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r50_12e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 34.4, mask AP50 (paper): 57.7, mask AP75 (paper): 35.3}
  - Name: mask2former_apro_r50_50e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r50_50e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 36.1, mask AP50 (paper): 62.0, mask AP75 (paper): 36.7}
  - Name: mask2former_apro_r101_50e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_r101_50e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 38.0, mask AP50 (paper): 63.6, mask AP75 (paper): 38.7}
  - Name: mask2former_apro_swin-l_50e_coco
    In Collection: Mask2Former from boxes
    Config: configs/mask2former/mask2former_apro_swin-l_50e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 41.0, mask AP50 (paper): 68.3, mask AP75 (paper): 41.9}
