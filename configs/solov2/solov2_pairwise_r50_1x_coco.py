_base_ = "solov2_apro_r50_1x_coco.py"

# The paper gives no settings for this baseline here. The weight is our choice: its authors' own.
model = dict(
    mask_head=dict(loss_pairwise=dict(_delete_=True, type="BoxInstPairwiseLoss", loss_weight=1.0))
)
