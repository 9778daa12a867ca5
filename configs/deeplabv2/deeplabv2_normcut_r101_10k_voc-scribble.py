_base_ = "deeplabv2_kernelcut_r101_10k_voc-scribble.py"

model = dict(loss_pairwise=dict(type="NormalisedCutLoss"))
