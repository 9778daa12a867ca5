_base_ = "deeplabv2_kernelcut_r101_10k_voc-scribble.py"

# The loss's settings are those published for VGG. None were found for ResNet.
model = dict(loss_pairwise=dict(type="GridCRFLoss"), test_cfg=dict(dense_crf=None))
