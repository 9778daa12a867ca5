_base_ = "mask2former_apro_r50_12e_voc.py"

# The paper gives no settings for this baseline here. The weight is our choice: its authors' own.
model = dict(
    panoptic_head=dict(loss_pairwise=dict(_delete_=True, type="MeanFieldLoss", loss_weight=0.5))
)
