"""The models that `apro-mm train` offers. This imports nothing heavy, as --help needs it."""

from __future__ import annotations

from typing import NamedTuple


class Model(NamedTuple):
    """A config, whose network and optimiser are used, and a schedule for data of any size."""

    config: str
    scale: tuple[int, int] = (1333, 800)
    epochs: int = 36
    min_iters: int = 5000
    max_iters: int = 180_000


LITE = Model("solov2/solov2_apro_lite.py", (384, 384), epochs=8, min_iters=800, max_iters=20_000)
MODELS = {
    "lite": LITE,
    "solov2-r50": Model("solov2/solov2_apro_r50_3x_coco.py"),
    "solov2-r101": Model("solov2/solov2_apro_r101_3x_coco.py"),
    "mask2former-lite": LITE._replace(config="mask2former/mask2former_apro_lite.py"),
    "mask2former-r50": Model("mask2former/mask2former_apro_r50_50e_coco.py"),
    "mask2former-r101": Model("mask2former/mask2former_apro_r101_50e_coco.py"),
    "mask2former-swin-l": Model("mask2former/mask2former_apro_swin-l_50e_coco.py"),
}
FROZEN_RCNN, FROZEN_RCNN_CONFIG = "frozen-rcnn", "frozen_rcnn/frozen-rcnn_apro.py"
BOX_MODELS = (FROZEN_RCNN, *MODELS)  # the first is the default
MARK_MODELS = {
    "dino": Model("sparse/dino/scribble_apro.py", (256, 256), 8, min_iters=300, max_iters=20_000),
    "lite": Model("sparse/lite/scribble_apro.py", (192, 192), 8, min_iters=300, max_iters=20_000),
    "ltf-r101": Model(
        "sparse/ltf_apro_r101_80k_voc-scribble.py", (512, 512), 240, max_iters=80_000
    ),
}
MARK_MODEL = "dino"
CPU_MINUTES = 12.0  # at most, for the models that are not frozen
HOLD_OUT, CACHE_GB = 0.1, 20.0
FITTING_MINUTES = 5.0  # at most, for the student of `label`
