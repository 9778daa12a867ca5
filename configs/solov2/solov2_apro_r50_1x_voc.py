_base_ = "solov2_apro_r50_3x_voc.py"

# No 12-epoch config was released. These are the usual steps.
train_cfg = dict(max_epochs=12)
_base_.param_scheduler[1].milestones = [8, 11]
