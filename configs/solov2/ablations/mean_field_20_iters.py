_base_ = "../solov2_crf_r50_3x_voc.py"

model = dict(mask_head=dict(loss_pairwise=dict(num_iters=20)))
