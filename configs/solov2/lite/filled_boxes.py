_base_ = "../solov2_apro_lite.py"

# The targets of APro's release, which are a pixel longer than their boxes.
_base_.train_dataloader.dataset.pipeline[1] = dict(type="LoadFilledBoxes")
