_base_ = ["solov2_apro_r50_3x_coco.py", "../_base_/tree_energy.py"]

model = dict(mask_head=dict(loss_pairwise=dict(_base_.tree_energy_for_boxes, _delete_=True)))
