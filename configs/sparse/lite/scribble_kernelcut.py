_base_ = "scribble_apro.py"

# The warm-up stands in for the first stage.
model = dict(loss_pairwise=dict(_delete_=True, type="KernelCutLoss", warmup_iters=100))
