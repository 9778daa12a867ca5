_base_ = "scribble_apro.py"

model = dict(loss_pairwise=dict(global_term=dict(weight=2.0), label_weight=10**6))
# VOC's clicks, in the folder beside this data set.
clicks = [f"../voc/{path}" for path in _base_.voc_points]
train_dataloader = dict(dataset=dict(labels=clicks, merge_objects=True))
