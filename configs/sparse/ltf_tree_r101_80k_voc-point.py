_base_ = "ltf_apro_r101_80k_voc-point.py"

model = dict(
    loss_pairwise=dict(
        _delete_=True,
        type="TreeEnergyLoss",
        sigma=0.02,
        embedding=dict(in_channels=512, out_channels=256, norm_cfg=_base_.norm_cfg),
        use_sigmoid=False,
        average="pixel",
        loss_weight=0.6,
    )
)
