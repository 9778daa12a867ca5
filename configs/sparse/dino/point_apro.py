_base_ = "scribble_apro.py"

model = dict(loss_pairwise=dict(_base_.apro_for_points, _delete_=True))
# VOC's clicks, in the folder beside this data set.
clicks = [f"../voc/{path}" for path in _base_.voc_points]
train_dataloader = dict(dataset=dict(labels=clicks, merge_objects=True))
