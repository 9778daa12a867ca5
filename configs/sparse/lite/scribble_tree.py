_base_ = ["scribble_apro.py", "../../_base_/tree_energy.py"]

model = dict(loss_pairwise=dict(_base_.tree_energy_for_lite_marks, _delete_=True))
