_base_ = "../solov2_apro_lite.py"

# Our choice: the weight of APro's global term.
embedding = dict(in_channels=32, out_channels=32, norm_cfg=_base_.norm_cfg)
model = dict(
    mask_head=dict(
        loss_pairwise=dict(
            _delete_=True, type="TreeEnergyLoss", loss_weight=2.0, embedding=embedding
        )
    )
)
