# Swin-L with window 12, from ImageNet-22k at 384 pixels.
swin_l_depths = [2, 2, 18, 2]
swin_l = dict(
    _delete_=True,
    type="SwinTransformer",
    pretrain_img_size=384,
    embed_dims=192,
    depths=swin_l_depths,
    num_heads=[6, 12, 24, 48],
    window_size=12,
    drop_path_rate=0.3,
    convert_weights=True,
    init_cfg=dict(
        type="Pretrained",
        checkpoint="https://github.com/SwinTransformer/storage/releases/download/v1.0.0/swin_large_patch4_window12_384_22k.pth",
    ),
)
swin_l_channels = [192, 384, 768, 1536]

# The key "backbone" overrides norm_decay_mult, so its norms and embeddings are named one by one.
# The release names Swin-T's blocks, so the norms of the twelve further blocks do decay.
# swin_l_depths here would exempt those too.
swin_l_undecayed_depths = [2, 2, 6, 2]
swin_l_undecayed = {
    name: dict(lr_mult=0.1, decay_mult=0.0)
    for name in [
        "backbone.patch_embed.norm",
        "backbone.norm",
        "relative_position_bias_table",
        *(f"backbone.stages.{stage}.downsample.norm" for stage in range(3)),
        *(
            f"backbone.stages.{stage}.blocks.{block}.norm"
            for stage, depth in enumerate(swin_l_undecayed_depths)
            for block in range(depth)
        ),
    ]
}
