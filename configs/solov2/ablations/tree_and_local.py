_base_ = "../solov2_tree_r50_3x_voc.py"

losses = [_base_.model.mask_head.loss_pairwise, dict(type="APro", global_term=None)]
model = dict(mask_head=dict(loss_pairwise=dict(_delete_=True, type="PairwiseSum", losses=losses)))
