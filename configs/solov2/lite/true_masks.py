_base_ = "../solov2_apro_lite.py"

# Instances that have a mask learn from it, and the others from their boxes.
model = dict(mask_head=dict(use_masks=True))
_base_.train_dataloader.dataset.keep_masks = True
_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadBoxesAndAnyMasks")
