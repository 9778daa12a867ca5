# The metrics are those that each method's authors published. They have not been reproduced with this code.
Collections:
  - Name: Open vocabulary, training-free
    README: configs/open_vocabulary/README.md

Models:
  - Name: sclip_vit-b16_voc21
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/sclip_vit-b16_voc21.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012, with background
        Metrics: {mIoU (published): 59.1}
  - Name: sclip_vit-b16_voc20
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/sclip_vit-b16_voc20.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012
        Metrics: {mIoU (published): 80.4}
  - Name: sclip_vit-b16_context59
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/sclip_vit-b16_context59.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (published): 34.2}
  - Name: sclip_vit-b16_coco-stuff
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/sclip_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (published): 22.4}
  - Name: clearclip_vit-b16_voc21
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/clearclip_vit-b16_voc21.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012, with background
        Metrics: {mIoU (published): 51.8}
  - Name: clearclip_vit-b16_voc20
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/clearclip_vit-b16_voc20.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012
        Metrics: {mIoU (published): 80.9}
  - Name: clearclip_vit-b16_context59
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/clearclip_vit-b16_context59.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (published): 35.9}
  - Name: clearclip_vit-b16_coco-stuff
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/clearclip_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (published): 23.9}
  - Name: naclip_vit-b16_voc21
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_vit-b16_voc21.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012, with background
        Metrics: {mIoU (published): 58.9}
  - Name: naclip_vit-b16_voc20
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_vit-b16_voc20.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012
        Metrics: {mIoU (published): 79.7}
  - Name: naclip_vit-b16_context59
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_vit-b16_context59.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (published): 35.2}
  - Name: naclip_vit-b16_coco-stuff
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (published): 23.3}
  - Name: naclip_pamr_vit-b16_voc21
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_pamr_vit-b16_voc21.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012, with background
        Metrics: {mIoU (published): 64.1}
  - Name: naclip_pamr_vit-b16_voc20
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_pamr_vit-b16_voc20.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC 2012
        Metrics: {mIoU (published): 83.0}
  - Name: naclip_pamr_vit-b16_context59
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_pamr_vit-b16_context59.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal Context 59
        Metrics: {mIoU (published): 38.4}
  - Name: naclip_pamr_vit-b16_coco-stuff
    In Collection: Open vocabulary, training-free
    Config: configs/open_vocabulary/naclip_pamr_vit-b16_coco-stuff.py
    Results:
      - Task: Semantic Segmentation
        Dataset: COCO-Stuff 164k
        Metrics: {mIoU (published): 25.7}
