# Parts of the small runs on a stock backbone: a frozen ResNet-18, and a short schedule.
small_resnet = dict(
    _delete_=True,
    type="ResNet",
    depth=18,
    frozen_stages=4,
    init_cfg=dict(type="Pretrained", checkpoint="hf://timm/resnet18.a1_in1k"),
)
small_optimiser = dict(
    _delete_=True,
    type="OptimWrapper",
    optimizer=dict(type="AdamW", lr=2e-3, weight_decay=0.05),
    # Dynamic kernels multiply through three layers, and at the full rate their masks saturate.
    paramwise_cfg=dict(
        norm_decay_mult=0.0,
        bypass_duplicate=True,
        custom_keys=dict(controller=dict(lr_mult=0.1), rtm_kernel=dict(lr_mult=0.1)),
    ),
    clip_grad=dict(max_norm=1.0),
)
small_loop = dict(_delete_=True, type="ResumableIterLoop", max_iters=600, val_interval=10**6)
