_base_ = "../solov2_apro_lite.py"

# Our choice: its authors' ratio to the projection loss.
model = dict(
    mask_head=dict(
        loss_pairwise=dict(_delete_=True, type="LevelsetLoss", in_channels=32, loss_weight=5 / 3)
    )
)
