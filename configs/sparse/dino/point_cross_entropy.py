_base_ = "point_apro.py"

model = dict(loss_pairwise=None)
