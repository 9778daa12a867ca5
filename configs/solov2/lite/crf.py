_base_ = "../solov2_apro_lite.py"

# Its authors' weight. The warm-up is our choice, to suit the short schedule.
model = dict(
    mask_head=dict(loss_pairwise=dict(_delete_=True, type="MeanFieldLoss", warmup_iters=50))
)
