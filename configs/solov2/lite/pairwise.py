_base_ = "../solov2_apro_lite.py"

# Our choices: its authors' ratio to the projection loss, and a warm-up that suits the schedule.
model = dict(
    mask_head=dict(
        loss_pairwise=dict(
            _delete_=True, type="BoxInstPairwiseLoss", loss_weight=5.0, warmup_iters=50
        )
    )
)
