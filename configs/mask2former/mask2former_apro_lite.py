# Trains on two CPU cores. Every setting that differs from the paper's is ours.
_base_ = ["mask2former_apro_r50_50e_coco.py", "../_base_/lite_boxes.py"]

attention = dict(embed_dims=64, num_heads=4)
feedforward = dict(embed_dims=64, feedforward_channels=128)
model = dict(
    **_base_.lite_model,
    panoptic_head=dict(
        num_things_classes=1,
        num_queries=10,
        in_channels=[24, 40, 112, 320],
        feat_channels=64,
        out_channels=32,
        positional_encoding=dict(num_feats=32),
        pixel_decoder=dict(
            norm_cfg=dict(num_groups=8),
            positional_encoding=dict(num_feats=32),
            encoder=dict(
                num_layers=1,
                layer_cfg=dict(self_attn_cfg=attention, ffn_cfg=feedforward),
            ),
        ),
        transformer_decoder=dict(
            num_layers=3,
            layer_cfg=dict(self_attn_cfg=attention, cross_attn_cfg=attention, ffn_cfg=feedforward),
        ),
        loss_pairwise=dict(global_term=dict(size=None, weight=2.0), local_term=dict(weight=2.0)),
    ),
    test_cfg=dict(max_per_image=10),
)
_base_.model.train_cfg.assigner.match_costs[1].upsample = None
train_dataloader = _base_.lite_train_dataloader
val_dataloader = test_dataloader = _base_.lite_val_dataloader

optim_wrapper = dict(optimizer=dict(lr=1e-3), clip_grad=dict(max_norm=1.0))
auto_scale_lr = dict(base_batch_size=2)
train_cfg = dict(max_iters=500, val_interval=10**6)
param_scheduler = _base_.lite_schedule
default_hooks = _base_.lite_hooks
log_processor = dict(window_size=25)
randomness = dict(seed=0)
