"""Dense class scores from a frozen CLIP."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.errors import InputError, InstallError, extra_command
from apro_mm.losses import Guide
from apro_mm.ops.guides import resize
from apro_mm.ops.refinement import Refinement
from apro_mm.teachers.clip.dense import dense_features, use_maskclip_layers
from apro_mm.teachers.clip.text import prompt_names, text_embeddings

LOGIT_SCALE = 100


class Loaded(NamedTuple):
    tower: Any
    text: Tensor


class ClipTeacher:
    """Not an `nn.Module`, so that it stays out of optimisers, checkpoints and training mode.

    Args:
        model: An open_clip architecture, or "hf-hub:" and a repository.
        weights: A local file, or one of open_clip's tags for the architecture, such as "openai".
        classes: Names, or "voc", "context" or "coco_stuff".
        maskclip_numerics: Departs from OpenAI's model as MaskCLIP's release does: ImageNet's mean
            and std, and for a ViT the exact GELU and a layer norm epsilon of 1e-6.
        prompt_denoising: Drops the classes whose probability is under this everywhere in an image.
        key_smoothing: Smooths the probabilities by the similarity of the last layer's keys.
        apro: Fields of `Refinement`, to refine the probabilities with the image.
    """

    def __init__(
        self,
        model: str,
        weights: str | None,
        classes: str | Sequence[str],
        maskclip_numerics: bool = False,
        prompt_denoising: float = 0.0,
        key_smoothing: bool = False,
        apro: dict | None = None,
    ) -> None:
        if not weights and not model.startswith("hf-hub:"):
            raise InputError(f"CLIP {model} needs weights: a file, or a tag such as 'openai'")
        self.model_name, self.weights, self.names = model, weights, prompt_names(classes)
        self.maskclip_numerics = maskclip_numerics
        self.prompt_denoising = prompt_denoising
        self.key_smoothing = key_smoothing
        self.refinement = None if apro is None else Refinement(**apro)

    @cached_property
    def loaded(self) -> Loaded:
        """The image tower and the classes' embeddings [K, C], loaded on first use."""
        try:
            import open_clip
        except ImportError:
            raise InstallError(
                f"open_clip is not installed. The cure: {extra_command('clip')}"
            ) from None
        weights = self.weights and str(Path(self.weights).expanduser())
        if (
            weights
            and not Path(weights).is_file()
            and not open_clip.get_pretrained_cfg(self.model_name, weights)
        ):
            raise InputError(
                f"{weights} is neither a file nor one of open_clip's tags for {self.model_name}"
            )
        try:
            # open_clip draws random weights first, which must not change the run's own.
            with torch.random.fork_rng(devices=[]):
                model = open_clip.create_model(self.model_name, weights, require_pretrained=True)
        except Exception as error:  # the hub, torch and safetensors each have errors of their own
            cause = " ".join(str(error).split())[:300]
            raise InputError(
                f"CLIP {self.model_name} does not load from {weights or 'the hub'}: {cause}"
            ) from None
        model.eval().requires_grad_(False).to("cuda" if torch.cuda.is_available() else "cpu")
        text = text_embeddings(
            model, self.model_name, open_clip.get_tokenizer(self.model_name), self.names
        )
        if self.maskclip_numerics:
            use_maskclip_layers(model.visual)
        return Loaded(model.visual, text)

    @torch.no_grad()
    def scores(self, guide: Guide) -> Tensor:
        """[B, K, h, w], whose argmax, once they are resized to the image, is the label."""
        tower, images = self.loaded.tower.to(guide.image.device), guide.image
        if not self.maskclip_numerics:
            mean, std = (
                images.new_tensor(tower.preprocess_cfg[key]).view(3, 1, 1)
                for key in ("mean", "std")
            )
            images = (guide.rgb() / 255 - mean) / std
        features, keys = dense_features(tower, images)
        with torch.autocast(images.device.type, enabled=False):
            text = self.loaded.text.to(images.device)
            scores = torch.einsum("bchw,kc->bkhw", F.normalize(features.float(), dim=1), text)
            if self.prompt_denoising:
                scores = denoise_prompts(scores, self.prompt_denoising)
            if not self.key_smoothing and self.refinement is None:
                return scores
            probabilities = (LOGIT_SCALE * scores).softmax(1)
            if self.key_smoothing:
                probabilities = smooth_by_keys(probabilities, keys.float())
            if self.refinement is None:
                return probabilities
            return self.refinement(probabilities, guide.image)

    def labels(self, guide: Guide) -> Tensor:
        """[B, 1, H, W]. Resized image by image, as hundreds of classes take much memory."""
        size = guide.image.shape[2:]
        return torch.cat(
            [resize(each, size).argmax(1, keepdim=True) for each in self.scores(guide).split(1)]
        )


def denoise_prompts(scores: Tensor, threshold: float) -> Tensor:
    """Cosine scores [B, K, h, w], with the unlikely classes of each image ruled out."""
    peaks = (LOGIT_SCALE * scores).softmax(1).amax((2, 3), keepdim=True)
    unlikely = peaks < threshold
    return scores.masked_fill(unlikely & ~unlikely.all(1, keepdim=True), -100)


def smooth_by_keys(probabilities: Tensor, keys: Tensor) -> Tensor:
    """[B, K, h, w] and [B, C, h, w]. As released, keys are normalised over positions."""
    keys = F.normalize(keys.flatten(2), dim=2)
    smoothed = (probabilities.flatten(2) @ keys.mT @ keys).view_as(probabilities)
    return torch.where(probabilities.amax(1, keepdim=True) < 1, smoothed, probabilities)
