_base_ = ["mask2former_apro_r50_12e_voc.py", "../_base_/tree_energy.py"]

model = dict(
    panoptic_head=dict(
        loss_pairwise=dict(_base_.tree_energy_for_boxes, average="pixel", _delete_=True)
    )
)
