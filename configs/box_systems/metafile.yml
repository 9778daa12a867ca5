# The metrics are published ones. They have not been reproduced with this code.
Collections:
  - Name: BBTP
    README: configs/box_systems/README.md
    Paper:
      Title: "Weakly Supervised Instance Segmentation using the Bounding Box Tightness Prior"
  - Name: BoxInst
    README: configs/box_systems/README.md
    Paper:
      Title: "BoxInst: High-Performance Instance Segmentation with Box Annotations"
  - Name: DiscoBox
    README: configs/box_systems/README.md
    Paper:
      Title: "DiscoBox: Weakly Supervised Instance Segmentation and Semantic Correspondence from Box Supervision"
  - Name: BoxLevelset
    README: configs/box_systems/README.md
    Paper:
      Title: "Box-supervised Instance Segmentation with Level Set Evolution"
  - Name: Box2Mask
    README: configs/box_systems/README.md
    Paper:
      Title: "Box2Mask: Box-supervised Instance Segmentation via Level-set Evolution"

Models:
  - Name: bbtp_r101_20k_voc
    In Collection: BBTP
    Config: configs/box_systems/bbtp_r101_20k_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (published): 23.1, mask AP50 (published): 54.1, mask AP75 (published): 17.1}
  - Name: bbtp_r101_1x_coco
    In Collection: BBTP
    Config: configs/box_systems/bbtp_r101_1x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (published): 21.1, mask AP50 (published): 45.5, mask AP75 (published): 17.2}
  - Name: boxinst_r50_3x_voc
    In Collection: BoxInst
    Config: configs/box_systems/boxinst_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (published): 34.3, mask AP50 (published): 58.6, mask AP75 (published): 34.6}
  - Name: boxinst_r50_3x_coco
    In Collection: BoxInst
    Config: configs/box_systems/boxinst_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (published): 31.8, mask AP50 (published): 54.4, mask AP75 (published): 32.5}
  - Name: discobox_r50_3x_voc
    In Collection: DiscoBox
    Config: configs/box_systems/discobox_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP50 (published): 59.8, mask AP75 (published): 35.5}
  - Name: discobox_r50_3x_coco
    In Collection: DiscoBox
    Config: configs/box_systems/discobox_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (published): 31.4, mask AP50 (published): 52.6, mask AP75 (published): 32.2}
  - Name: boxlevelset_r50_3x_voc
    In Collection: BoxLevelset
    Config: configs/box_systems/boxlevelset_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (published): 36.3, mask AP50 (published): 64.2, mask AP75 (published): 35.9}
  - Name: boxlevelset_r50_3x_coco
    In Collection: BoxLevelset
    Config: configs/box_systems/boxlevelset_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (published): 31.4, mask AP50 (published): 53.7, mask AP75 (published): 31.8}
  - Name: box2mask_r50_50e_voc
    In Collection: Box2Mask
    Config: configs/box_systems/box2mask_r50_50e_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (published): 41.4}
  - Name: box2mask_r50_50e_coco
    In Collection: Box2Mask
    Config: configs/box_systems/box2mask_r50_50e_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (published): 35.9}
