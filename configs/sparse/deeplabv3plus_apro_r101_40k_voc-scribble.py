# A stock MMSegmentation model with its own schedule, trained from scribbles. Not in the paper.
_base_ = [
    "mmseg::deeplabv3plus/deeplabv3plus_r101-d8_4xb4-40k_voc12aug-512x512.py",
    "../_base_/voc_sparse.py",
]

model = dict(
    type="SparseEncoderDecoder",
    loss_pairwise=_base_.apro_for_scribbles,
    decode_head=dict(num_classes=21, loss_decode=dict(_delete_=True, type="PartialCrossEntropy")),
    auxiliary_head=dict(
        loss_decode=dict(_delete_=True, type="PartialCrossEntropy", loss_weight=0.4)
    ),
)
train_dataloader = dict(dataset=dict(_base_.sparse_train_set, _delete_=True))
val_dataloader = dict(dataset=dict(_base_.sparse_val_set, _delete_=True))
test_dataloader = dict(dataset=dict(_base_.sparse_val_set, _delete_=True))
train_cfg = dict(type="ResumableIterLoop")
tta_model = dict(type="SumLogitsTTA")
tta_pipeline = _base_.sparse_val_set.pipeline
test_pipeline = _base_.sparse_test_pipeline
