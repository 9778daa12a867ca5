"""Dense class scores from a frozen CLIP."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.ops.guides import resize
from apro_mm.ops.refinement import Refinement
from apro_mm.teachers.clip.dense import dense_features, is_transformer, use_maskclip_layers
from apro_mm.teachers.clip.loading import imported_open_clip, load_clip
from apro_mm.teachers.clip.methods import METHODS
from apro_mm.teachers.clip.pamr import pamr
from apro_mm.teachers.clip.self_attention import attended_features
from apro_mm.teachers.clip.text import VOCABULARY, Classes, names_by_class, text_embeddings
from apro_mm.teachers.clip.windows import over_windows, with_padding

LOGIT_SCALE = 100


class Loaded(NamedTuple):
    tower: Any
    text: Tensor


class ClipTeacher:
    """Not an `nn.Module`, so that it stays out of optimisers, checkpoints and training mode.

    Args:
        model: An open_clip architecture, or "hf-hub:" and a repository.
        weights: A file, a folder, a hub name, or one of open_clip's tags, such as "openai".
        classes: For each a name or a list of names, or a data set's, such as "voc".
        maskclip_numerics: Departs from OpenAI's model as MaskCLIP's release does: ImageNet's mean
            and std, and for a ViT the exact GELU and a layer norm epsilon of 1e-6.
        prompt_denoising: Drops the classes whose probability is under this everywhere in an image.
        key_smoothing: Smooths the probabilities by the similarity of the last layer's keys.
        apro: Fields of `Refinement`, to refine the probabilities with the image.
        method: One of `METHODS`, which has the defaults of the next three.
        window: The side of the sliding windows, or 0 for the whole image.
        stride: By default, half of the window.
        background_threshold: A pixel whose best probability is under this gets the first class.
        area_threshold: Drops each other class that has at most this share of their pixels.
        pamr: Refines the cosines as NACLIP does.
        device: Where the names are embedded. By default a GPU, if there is one.
    """

    def __init__(
        self,
        model: str,
        weights: str | None,
        classes: Classes,
        maskclip_numerics: bool = False,
        prompt_denoising: float = 0.0,
        key_smoothing: bool = False,
        apro: dict | None = None,
        method: str = "maskclip",
        window: int | None = None,
        stride: int | None = None,
        logit_scale: float | None = None,
        background_threshold: float = 0.0,
        area_threshold: float = 0.0,
        pamr: bool = False,
        device: Device = None,
    ) -> None:
        if not weights and not model.startswith("hf-hub:"):
            raise InputError(f"CLIP {model} needs weights: a file, or a tag such as 'openai'")
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
        self.model_name, self.weights, self.method = model, weights, METHODS[method]
        self.groups = names_by_class(classes)
        self.names = [group[0] for group in self.groups]
        self.maskclip_numerics = maskclip_numerics
        self.prompt_denoising = prompt_denoising
        self.key_smoothing = key_smoothing
        try:
            self.refinement = None if apro is None else Refinement(**apro)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.window = self.method.window if window is None else window or None
        self.stride = stride or (self.window or 0) // 2
        self.logit_scale = logit_scale or self.method.logit_scale
        self.background_threshold = background_threshold
        self.area_threshold = area_threshold
        self.pamr = pamr
        self.device = device
        if self.window and not (self.window >= 32 and 0 < self.stride <= self.window):
            raise InputError("a window needs 32 pixels at least, and a stride no longer than it")
        if not 0 <= background_threshold < 1:
            raise InputError(f"the background threshold must be under 1: {background_threshold}")
        if not 0 <= area_threshold < 1:
            raise InputError(f"the area threshold is a share, under 1: {area_threshold}")
        if key_smoothing and self.scores_pixels:
            raise InputError("key smoothing is for MaskCLIP on whole images, without PAMR")

    @property
    def scores_pixels(self) -> bool:
        """Whether the softmax is taken for each pixel. MaskCLIP takes it for each patch."""
        return bool(self.method.attends_by or self.window or self.pamr)

    @cached_property
    def loaded(self) -> Loaded:
        """The image tower and the embeddings [N, C] of all names, loaded on first use."""
        model, exact_name = load_clip(self.model_name, self.weights, self.device)
        if self.method.attends_by and not is_transformer(model.visual):
            raise InputError(f"This method needs one of CLIP's own ViTs, not {self.model_name}")
        tokenize = imported_open_clip().get_tokenizer(self.model_name)
        templates = VOCABULARY["imagenet_templates"] if self.method.attends_by else None
        names = [name for group in self.groups for name in group]
        text = text_embeddings(model, exact_name, tokenize, names, templates)
        if self.maskclip_numerics:
            use_maskclip_layers(model.visual)
        return Loaded(model.visual, text)

    def class_embeddings(self) -> Tensor:
        """[K, C]: the normalised mean of each class's names."""
        groups = self.loaded.text.split([len(group) for group in self.groups])
        return torch.stack([g[0] if len(g) == 1 else F.normalize(g.mean(0), dim=0) for g in groups])

    @torch.no_grad()
    def scores(self, guide: Guide, size: Sequence[int] | None = None) -> Tensor:
        """[B, K, h, w], whose argmax, once they are resized to the image, is the label.

        `size` is that of the original image, at which the methods that score pixels decide.
        """
        images = self._normalised(guide)
        if self.scores_pixels:
            cosines, keys = (
                over_windows(self._window_cosines, images, self.window, self.stride),
                None,
            )
            cosines = resize(cosines, size or images.shape[2:])
        else:
            features, keys = dense_features(self.loaded.tower, images)
            cosines = self._cosines(features)
        with torch.autocast(images.device.type, enabled=False):
            if self.pamr:
                cosines = pamr(cosines, resize(images, cosines.shape[2:]))
            if self.prompt_denoising:
                cosines = denoise_prompts(cosines, self.prompt_denoising)
            return self._decided(cosines, keys, guide)

    def _normalised(self, guide: Guide) -> Tensor:
        tower = self.loaded.tower.to(guide.image.device)
        if self.maskclip_numerics:
            return guide.image
        statistics = [tower.preprocess_cfg[key] for key in ("mean", "std")]
        mean, std = guide.image.new_tensor(statistics).view(2, 3, 1, 1)
        return (guide.rgb() / 255 - mean) / std

    def _window_cosines(self, images: Tensor) -> Tensor:
        tower = self.loaded.tower
        if not self.method.attends_by:
            return self._cosines(dense_features(tower, images)[0])
        features = partial(attended_features, tower, method=self.method)
        if self.method.pads or min(images.shape[2:]) < tower.patch_size[0]:
            return with_padding(lambda x: self._cosines(features(x)), images, tower.patch_size[0])
        return self._cosines(features(images))

    def _cosines(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            text = self.loaded.text.to(features.device)
            return torch.einsum("bchw,kc->bkhw", F.normalize(features.float(), dim=1), text)

    def _decided(self, cosines: Tensor, keys: Tensor | None, guide: Guide) -> Tensor:
        """A score for each name -> one for each class."""
        thresholds = self.background_threshold or self.area_threshold
        if not (self.scores_pixels or self.key_smoothing or self.refinement or thresholds):
            return self._best_names(cosines)
        probabilities = (self.logit_scale * cosines).softmax(1)
        if self.key_smoothing and keys is not None:
            probabilities = smooth_by_keys(probabilities, keys.float())
        probabilities = self._best_names(probabilities)
        if self.area_threshold:
            probabilities = drop_small_classes(probabilities, self.area_threshold)
        if self.background_threshold:  # it then wins wherever no class reaches the threshold
            probabilities[:, 0].clamp_(min=self.background_threshold)
        return self.refinement(probabilities, guide.image) if self.refinement else probabilities

    def _best_names(self, scores: Tensor) -> Tensor:
        if scores.shape[1] == len(self.groups):
            return scores
        groups = scores.split([len(group) for group in self.groups], 1)
        return torch.stack([group.amax(1) for group in groups], 1)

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


def drop_small_classes(probabilities: Tensor, share: float) -> Tensor:
    """[B, K, H, W], with 0 for each foreground class that wins little of the foreground."""
    winners = probabilities.argmax(1).flatten(1)
    areas = winners.new_zeros(probabilities.shape[:2]).scatter_add_(
        1, winners, torch.ones_like(winners)
    )
    is_kept = areas > share * areas[:, 1:].sum(1, keepdim=True)
    is_kept[:, 0] = True
    return probabilities * is_kept[..., None, None]


def smooth_by_keys(probabilities: Tensor, keys: Tensor) -> Tensor:
    """[B, K, h, w] and [B, C, h, w]. As released, keys are normalised over positions."""
    keys = F.normalize(keys.flatten(2), dim=2)
    smoothed = (probabilities.flatten(2) @ keys.mT @ keys).view_as(probabilities)
    return torch.where(probabilities.amax(1, keepdim=True) < 1, smoothed, probabilities)
