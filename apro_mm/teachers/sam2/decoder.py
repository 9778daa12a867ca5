"""SAM 2's mask decoder: SAM's, with one more token, and two finer maps added as it upsamples."""

from __future__ import annotations

import torch
from segment_anything.modeling import MaskDecoder, TwoWayTransformer
from torch import Tensor, nn

from apro_mm.teachers.box_logits import Proposals
from apro_mm.teachers.sam.model import CHANNELS


class Sam2Decoder(MaskDecoder):
    def __init__(self) -> None:
        transformer = TwoWayTransformer(depth=2, embedding_dim=CHANNELS, num_heads=8, mlp_dim=2048)
        super().__init__(transformer_dim=CHANNELS, transformer=transformer)
        self.obj_score_token = nn.Embedding(1, CHANNELS)
        self.conv_s0 = nn.Conv2d(CHANNELS, CHANNELS // 8, 1)
        self.conv_s1 = nn.Conv2d(CHANNELS, CHANNELS // 4, 1)

    def forward(self, maps: list[Tensor], positions: Tensor, prompts: Tensor) -> Proposals:
        """
        Args:
            maps: [1, 256, h, w] at strides 4, 8 and 16.
            positions: [1, 256, h, w] at stride 16.
            prompts: [K, T, 256]
        """
        fine, middle, coarse = maps
        own = [self.obj_score_token.weight, self.iou_token.weight, self.mask_tokens.weight]
        tokens = torch.cat([torch.cat(own).expand(len(prompts), -1, -1), prompts], 1)
        shape = (len(prompts), *coarse.shape[1:])
        tokens, image = self.transformer(coarse.expand(shape), positions.expand(shape), tokens)
        first, norm, activation, second, _ = self.output_upscaling
        image = activation(norm(first(image.mT.reshape(shape)) + self.conv_s1(middle)))
        image = activation(second(image) + self.conv_s0(fine))
        kernels = [mlp(tokens[:, 2 + i]) for i, mlp in enumerate(self.output_hypernetworks_mlps)]
        logits = torch.einsum("kmc,kchw->kmhw", torch.stack(kernels, 1), image)
        return Proposals(logits.float(), self.iou_prediction_head(tokens[:, 1]).float().sigmoid())
