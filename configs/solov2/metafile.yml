# The metrics are the paper's. They have not been reproduced with this code.
Collections:
  - Name: SOLOv2 from boxes
    README: configs/solov2/README.md
    Paper:
      Title: Label-efficient Segmentation via Affinity Propagation

Models:
  - Name: solov2_pairwise_r50_1x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_pairwise_r50_1x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.7, mask AP50 (paper): 64.3, mask AP75 (paper): 35.1}
  - Name: solov2_tree_r50_1x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_tree_r50_1x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.0, mask AP50 (paper): 64.4, mask AP75 (paper): 34.7}
  - Name: solov2_crf_r50_1x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_crf_r50_1x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.0, mask AP50 (paper): 64.7, mask AP75 (paper): 34.9}
  - Name: solov2_apro_r50_1x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r50_1x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 37.1, mask AP50 (paper): 65.1, mask AP75 (paper): 37.0}
  - Name: solov2_pairwise_r50_3x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_pairwise_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.5, mask AP50 (paper): 63.4, mask AP75 (paper): 38.1}
  - Name: solov2_tree_r50_3x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_tree_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.1, mask AP50 (paper): 63.5, mask AP75 (paper): 36.1}
  - Name: solov2_crf_r50_3x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_crf_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.9, mask AP50 (paper): 64.0, mask AP75 (paper): 35.7}
  - Name: solov2_apro_r50_3x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r50_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 38.4, mask AP50 (paper): 65.4, mask AP75 (paper): 39.8}
  - Name: solov2_apro_r101_3x_voc
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r101_3x_voc.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 40.5, mask AP50 (paper): 67.9, mask AP75 (paper): 42.6}
  - Name: solov2_pairwise_r50_1x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_pairwise_r50_1x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 31.0, mask AP50 (paper): 52.8, mask AP75 (paper): 31.5}
  - Name: solov2_tree_r50_1x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_tree_r50_1x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 30.9, mask AP50 (paper): 52.9, mask AP75 (paper): 31.3}
  - Name: solov2_crf_r50_1x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_crf_r50_1x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 30.9, mask AP50 (paper): 53.1, mask AP75 (paper): 31.4}
  - Name: solov2_apro_r50_1x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r50_1x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 32.0, mask AP50 (paper): 53.4, mask AP75 (paper): 32.9}
  - Name: solov2_pairwise_r50_3x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_pairwise_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 32.4, mask AP50 (paper): 54.5, mask AP75 (paper): 33.4}
  - Name: solov2_tree_r50_3x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_tree_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 31.4, mask AP50 (paper): 54.0, mask AP75 (paper): 31.2}
  - Name: solov2_crf_r50_3x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_crf_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 32.5, mask AP50 (paper): 54.9, mask AP75 (paper): 33.2}
  - Name: solov2_apro_r50_3x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r50_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 32.9, mask AP50 (paper): 55.2, mask AP75 (paper): 33.6}
  - Name: solov2_apro_r101_3x_coco
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/solov2_apro_r101_3x_coco.py
    Results:
      - Task: Instance Segmentation
        Dataset: COCO
        Metrics: {mask AP (paper): 34.3, mask AP50 (paper): 57.0, mask AP75 (paper): 35.3}
  - Name: solov2_ablation_projection_only
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/projection_only.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 25.9, mask AP50 (paper): 57.0, mask AP75 (paper): 20.4}
  - Name: solov2_ablation_global_only
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/global_only.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.3, mask AP50 (paper): 63.9, mask AP75 (paper): 37.0}
  - Name: solov2_ablation_local_only
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/local_only.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.0, mask AP50 (paper): 64.3, mask AP75 (paper): 35.6}
  - Name: solov2_ablation_tree_and_local
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/tree_and_local.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.8, mask AP50 (paper): 64.4, mask AP75 (paper): 36.5}
  - Name: solov2_ablation_local_10_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/local_10_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.8}
  - Name: solov2_ablation_local_30_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/local_30_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.7}
  - Name: solov2_ablation_local_50_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/local_50_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.6}
  - Name: solov2_ablation_mean_field_20_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/mean_field_20_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.2}
  - Name: solov2_ablation_mean_field_30_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/mean_field_30_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.5}
  - Name: solov2_ablation_mean_field_50_iters
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/mean_field_50_iters.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 35.5}
  - Name: solov2_ablation_cascade_global_local
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/cascade_global_local.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 36.8, mask AP50 (paper): 63.7, mask AP75 (paper): 37.8}
  - Name: solov2_ablation_cascade_local_global
    In Collection: SOLOv2 from boxes
    Config: configs/solov2/ablations/cascade_local_global.py
    Results:
      - Task: Instance Segmentation
        Dataset: Pascal VOC
        Metrics: {mask AP (paper): 37.7, mask AP50 (paper): 65.1, mask AP75 (paper): 39.1}
