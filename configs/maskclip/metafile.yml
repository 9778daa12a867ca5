# The metrics are the paper's. They have not been reproduced with this code.
Collections:
  - Name: MaskCLIP, training-free
    README: configs/maskclip/README.md
    Paper:
      Title: Label-efficient Segmentation via Affinity Propagation

Models:
  - Name: maskclip_rn50_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_rn50_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 18.46}
  - Name: maskclip_ks_rn50_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_rn50_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 21.0}
  - Name: maskclip_apro_rn50_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_rn50_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 21.67}
  - Name: maskclip_rn50x16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_rn50x16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 21.57}
  - Name: maskclip_ks_rn50x16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_rn50x16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 22.65}
  - Name: maskclip_apro_rn50x16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_rn50x16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 24.03}
  - Name: maskclip_vit-b16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 21.68}
  - Name: maskclip_ks_vit-b16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 23.87}
  - Name: maskclip_ks-pd_vit-b16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks-pd_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 25.45}
  - Name: maskclip_apro_vit-b16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 28.91}
  - Name: maskclip_apro-pd_vit-b16_context
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro-pd_vit-b16_context.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (paper): 29.42}
  - Name: maskclip_rn50_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_rn50_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 10.17}
  - Name: maskclip_ks_rn50_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_rn50_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 12.42}
  - Name: maskclip_apro_rn50_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_rn50_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 12.7}
  - Name: maskclip_rn50x16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_rn50x16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 13.55}
  - Name: maskclip_ks_rn50x16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_rn50x16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 15.5}
  - Name: maskclip_apro_rn50x16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_rn50x16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 16.3}
  - Name: maskclip_vit-b16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 12.51}
  - Name: maskclip_ks_vit-b16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 13.79}
  - Name: maskclip_ks-pd_vit-b16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_ks-pd_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 14.62}
  - Name: maskclip_apro_vit-b16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 16.69}
  - Name: maskclip_apro-pd_vit-b16_coco-stuff
    In Collection: MaskCLIP, training-free
    Config: configs/maskclip/maskclip_apro-pd_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (paper): 16.71}
