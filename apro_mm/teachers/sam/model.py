"""SAM's prompt encoder and mask decoder (Kirillov et al., ICCV 2023), on images of any size."""

from __future__ import annotations

from collections.abc import Mapping

from segment_anything.modeling import MaskDecoder, PromptEncoder, TwoWayTransformer
from torch import Tensor, nn

from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.promptable import PromptableTeacher, Proposals

CANVAS, STRIDE, CHANNELS = 1024, 16, 256


class Sam(PromptableTeacher):
    """A smaller image counts as the top left corner of the canvas that SAM was trained on.

    It keeps that corner's positional encoding. Stretching the whole canvas's encoding over it
    gives far worse masks.
    """

    positions: Tensor

    def __init__(self, image_encoder: nn.Module, weights: Mapping[str, Tensor]) -> None:
        """`weights` are a whole checkpoint's, with the image encoder's under its own names."""
        super().__init__()
        grid = CANVAS // STRIDE
        self.image_encoder = image_encoder
        self.prompt_encoder = PromptEncoder(CHANNELS, (grid, grid), (CANVAS, CANVAS), 16)
        transformer = TwoWayTransformer(depth=2, embedding_dim=CHANNELS, num_heads=8, mlp_dim=2048)
        self.mask_decoder = MaskDecoder(transformer_dim=CHANNELS, transformer=transformer)
        self.load_state_dict(weights)
        self.eval().requires_grad_(False)
        self.register_buffer("positions", self.prompt_encoder.get_dense_pe(), persistent=False)

    def embed(self, rgb: Tensor) -> Tensor:
        return self.image_encoder(guide_from_rgb(rgb))  # SAM's mean and std are ImageNet's

    def propose(self, embedding: Tensor, boxes: Tensor) -> Proposals:
        height, width = embedding.shape[1:]
        corners, no_mask = self.prompt_encoder(points=None, boxes=boxes, masks=None)
        logits, quality = self.mask_decoder.predict_masks(
            image_embeddings=embedding[None],
            image_pe=self.positions[..., :height, :width],
            sparse_prompt_embeddings=corners,
            dense_prompt_embeddings=no_mask[..., :height, :width],
        )
        return Proposals(logits, quality)
