_base_ = "scribble_cross_entropy.py"

train_dataloader = dict(dataset=dict(labels="ground_truth"))
