_base_ = "ltf_apro_r101_80k_voc-scribble.py"

model = dict(loss_pairwise=dict(_base_.apro_for_points, _delete_=True))
train_dataloader = dict(dataset=dict(labels=_base_.voc_points))
