_base_ = "scribble_apro.py"

# Its authors' settings.
model = dict(
    loss_pairwise=dict(
        _delete_=True,
        type="TreeEnergyLoss",
        embedding=dict(in_channels=48, out_channels=48, norm_cfg=dict(type="BN")),
        use_sigmoid=False,
        average="pixel",
        loss_weight=0.4,
    )
)
