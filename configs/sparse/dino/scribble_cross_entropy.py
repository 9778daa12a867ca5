_base_ = "scribble_apro.py"

model = dict(loss_pairwise=None)
