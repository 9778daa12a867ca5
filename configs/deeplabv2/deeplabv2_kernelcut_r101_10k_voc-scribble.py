# A second stage, which starts from the first's last checkpoint.
_base_ = "deeplabv2_pce_r101_20k_voc-scribble.py"

load_from = "work_dirs/deeplabv2_pce_r101_20k_voc-scribble/iter_200000.pth"
model = dict(loss_pairwise=dict(type="KernelCutLoss"), test_cfg=dict(dense_crf=dict(num_iters=10)))
optim_wrapper = dict(optimizer=dict(lr=1.5e-4))
train_cfg = dict(max_iters=100_000)
