# open_clip's names for OpenAI's models. `weights` may also be a local file.
rn50 = dict(model="RN50-quickgelu", weights="openai", maskclip_numerics=True)
rn50x16 = dict(rn50, model="RN50x16-quickgelu")
vit_b16 = dict(rn50, model="ViT-B-16-quickgelu")

clip_preprocessor = dict(
    type="SegDataPreProcessor",
    mean=[123.675, 116.28, 103.53],
    std=[58.395, 57.12, 57.375],
    bgr_to_rgb=True,
)
