# The metrics are published ones. They have not been reproduced with this code.
Collections:
  - Name: Partial cross-entropy
    README: configs/deeplabv2/README.md
    Paper:
      Title: "Normalized Cut Loss for Weakly-supervised CNN Segmentation"
  - Name: NormCut
    README: configs/deeplabv2/README.md
    Paper:
      Title: "Normalized Cut Loss for Weakly-supervised CNN Segmentation"
  - Name: DenseCRF
    README: configs/deeplabv2/README.md
    Paper:
      Title: "On Regularized Losses for Weakly-supervised CNN Segmentation"
  - Name: KernelCut
    README: configs/deeplabv2/README.md
    Paper:
      Title: "On Regularized Losses for Weakly-supervised CNN Segmentation"
  - Name: GridCRF
    README: configs/deeplabv2/README.md
    Paper:
      Title: "Beyond Gradient Descent for Regularized Segmentation Losses"

Models:
  - Name: deeplabv2_pce_r101_20k_voc-scribble
    In Collection: Partial cross-entropy
    Config: configs/deeplabv2/deeplabv2_pce_r101_20k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 69.5}
  - Name: deeplabv2_normcut_r101_10k_voc-scribble
    In Collection: NormCut
    Config: configs/deeplabv2/deeplabv2_normcut_r101_10k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 74.5}
  - Name: deeplabv2_densecrf_r101_10k_voc-scribble
    In Collection: DenseCRF
    Config: configs/deeplabv2/deeplabv2_densecrf_r101_10k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 75.0}
  - Name: deeplabv2_kernelcut_r101_10k_voc-scribble
    In Collection: KernelCut
    Config: configs/deeplabv2/deeplabv2_kernelcut_r101_10k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 75.0}
  - Name: deeplabv2_kernelcut_r101_10k_voc-point
    In Collection: KernelCut
    Config: configs/deeplabv2/deeplabv2_kernelcut_r101_10k_voc-point.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 57.0}
  - Name: deeplabv2_gridcrf_r101_10k_voc-scribble
    In Collection: GridCRF
    Config: configs/deeplabv2/deeplabv2_gridcrf_r101_10k_voc-scribble.py
    Results:
      - Task: Semantic Segmentation
        Dataset: Pascal VOC
        Metrics: {mIoU (published): 72.8}
