# The metrics are the paper's. They have not been reproduced with this code.
Collections:
  - Name: MaskCLIP+
    README: configs/maskclip_plus/README.md
    Paper:
      Title: Label-efficient Segmentation via Affinity Propagation

Models:
  - Name: maskclip-plus_rn50_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 58.0}
  - Name: maskclip-plus_apro_rn50_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 61.6}
  - Name: maskclip-plus_rn50x16_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50x16_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 67.5}
  - Name: maskclip-plus_apro_rn50x16_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50x16_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 70.4}
  - Name: maskclip-plus_vit-b16_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_vit-b16_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 73.6}
  - Name: maskclip-plus_apro_vit-b16_voc
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_vit-b16_voc.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (paper): 75.1}
  - Name: maskclip-plus_rn50_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 23.9}
  - Name: maskclip-plus_apro_rn50_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 25.4}
  - Name: maskclip-plus_rn50x16_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50x16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 25.2}
  - Name: maskclip-plus_apro_rn50x16_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50x16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 26.5}
  - Name: maskclip-plus_vit-b16_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 31.1}
  - Name: maskclip-plus_apro_vit-b16_context
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 32.6}
  - Name: maskclip-plus_rn50_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 13.6}
  - Name: maskclip-plus_apro_rn50_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 14.6}
  - Name: maskclip-plus_rn50x16_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_rn50x16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 17.3}
  - Name: maskclip-plus_apro_rn50x16_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_rn50x16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 18.2}
  - Name: maskclip-plus_vit-b16_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 18.0}
  - Name: maskclip-plus_apro_vit-b16_coco-stuff
    In Collection: MaskCLIP+
    Config: configs/maskclip_plus/maskclip-plus_apro_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 19.5}
