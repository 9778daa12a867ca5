_base_ = "../solov2_apro_lite.py"

# Our choices: its authors' ratio to the projection loss, and the rest scaled to this run's size.
model = dict(
    mean_teacher=dict(start=150, momentum=0.95),
    mask_head=dict(
        guide_feature="finest",
        loss_pairwise=dict(_delete_=True, type="DiscoBoxLoss", smallest_stored=48, loss_weight=5.0),
    ),
)
