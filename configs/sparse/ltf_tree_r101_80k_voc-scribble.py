_base_ = ["ltf_apro_r101_80k_voc-scribble.py", "../_base_/tree_energy.py"]

model = dict(loss_pairwise=dict(_base_.tree_energy_for_marks, _delete_=True))
