_base_ = "../solov2_apro_r50_3x_voc.py"

# The paper gives no weight for a cascade. Ours is the sum of the two terms' weights.
model = dict(mask_head=dict(loss_pairwise=dict(order="local_global")))
