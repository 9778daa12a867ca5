_base_ = "../solov2_apro_lite.py"

# An adaptation: the bags are the whole mask's rows and columns, and not a RoI's.
model = dict(
    mask_head=dict(
        loss_projection=dict(type="BagLoss"),
        loss_pairwise=dict(_delete_=True, type="SmoothnessLoss", loss_weight=0.25),
    )
)
