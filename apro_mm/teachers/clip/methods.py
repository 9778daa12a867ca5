"""The training-free methods: what each makes of CLIP's last block, and its authors' settings."""

from __future__ import annotations

from typing import NamedTuple


class Method(NamedTuple):
    """This imports nothing heavy, as --help needs it.

    Attributes:
        attends_by: The attention is the sum of softmax(s·xxᵀ) for each x of these: "q" or "k".
            With none, a token attends to itself alone.
        keeps_block: Whether the residual and the MLP stay.
        sigma: Of a Gaussian over the patches, which is added to the attention's logits.
        pads: Whether a window is padded on both sides to whole patches, or loses its remainder.
    """

    attends_by: tuple[str, ...]
    keeps_block: bool
    logit_scale: float
    short_side: int
    window: int | None = None
    sigma: float | None = None
    pads: bool = False


METHODS = {
    "maskclip": Method((), True, logit_scale=100, short_side=512),  # Zhou et al., ECCV 2022
    "sclip": Method(("q", "k"), True, 40, 336, window=224),  # Wang et al., ECCV 2024
    "clearclip": Method(("q",), False, 50, 448, window=448, pads=True),  # Lan et al., ECCV 2024
    "naclip": Method(("k",), False, 40, 336, window=224, sigma=5),  # Hajimiri et al., WACV 2025
}
