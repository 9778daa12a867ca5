_base_ = "scribble_apro.py"

# The warm-up stands in for the first stage. This head is coarser and less sure than the published
# one, whose smoothness would erase most objects here. Ours was tried on held-out images.
model = dict(
    loss_pairwise=dict(_delete_=True, type="GridCRFLoss", smoothness=1.5, warmup_iters=100)
)
