"""An MMDetection or MMSegmentation model in a work dir, ready for images."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from mmcv.transforms import Compose
from mmengine.dataset import pseudo_collate
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS, init_default_scope
from PIL import Image
from torch import Tensor

from apro_mm.data.drawing import shrunk
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.patches import MaskPatch
from apro_mm.data.work_dir import WorkDir
from apro_mm.devices import Device, choose_device
from apro_mm.engine.checkpoints import check_weights_match, load_checkpoint, weights_in
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.engine.runner import running_on
from apro_mm.errors import InputError
from apro_mm.inference.models import InstanceModel, SemanticModel
from apro_mm.log import logger
from apro_mm.ops.refinement import best_classes

MAX_SIDE = 1333  # a detector makes all its masks at once, so not at a photograph's full size


class ConfiguredModel:
    def __init__(self, work_dir: Path, marks: bool = False, device: Device = None) -> None:
        self.run = WorkDir(work_dir)
        self.run.check_kind(marks)
        self.categories = self.run.read_record()["categories"]
        if (path := self.run.checkpoint()) is None:
            raise InputError(f"{work_dir} has no checkpoint yet; run `apro-mm train` again")
        config, checkpoint = load_config(self.run.config), load_checkpoint(path)
        chosen = choose_device(device)
        with quiet_frameworks(), running_on(chosen):
            init_default_scope(config.default_scope)
            self.model = revert_sync_batchnorm(MODELS.build(config.model))
            self._pipeline = Compose(config.test_dataloader.dataset.pipeline[1:])  # all but loading
        self.config = config
        weights = weights_in(checkpoint, str(path))
        check_weights_match(self.model, weights, str(path))
        self.model.load_state_dict(weights)
        self.model.to(chosen).eval().requires_grad_(False)

        done, planned = checkpoint.get("meta", {}).get("iter"), config.train_cfg.max_iters
        if done is not None and done < planned:
            logger.warning(
                f"Training stopped at step {done} of {planned}; `apro-mm train` would finish it."
            )

    def batch_of(self, rgb: np.ndarray) -> tuple[Tensor, list]:
        """[H, W, 3] -> the network's input [1, 3, H', W'], resized and padded, and its sample."""
        size = rgb.shape[:2]
        item = dict(img=np.ascontiguousarray(rgb[..., ::-1]), img_shape=size, ori_shape=size)
        batch = self.model.data_preprocessor(pseudo_collate([self._pipeline(item)]))
        return batch["inputs"], batch["data_samples"]


class Detector(ConfiguredModel, InstanceModel):
    """`cap` is the most objects that it finds in an image."""

    _has_warned = False

    def __init__(self, work_dir: Path, device: Device = None) -> None:
        super().__init__(work_dir, False, device)
        limits = self.config.model.test_cfg
        self.cap = limits.get("max_per_img") or limits.get("max_per_image")

    def _find(self, rgb: np.ndarray, min_score: float) -> InstanceMasks:
        small = np.array(shrunk(rgb, MAX_SIDE))
        found = self.model.predict(*self.batch_of(small))[0].pred_instances.cpu()
        found = found[found.scores.argsort(descending=True)]
        found = found[(found.scores >= min_score) & found.masks.flatten(1).any(1)]
        if len(found) == self.cap and not self._has_warned:
            self._has_warned = True
            logger.warning(
                f"This model finds at most {self.cap} objects, and an image had that many."
            )
        patches = [_enlarged(mask.numpy(), rgb.shape[1], rgb.shape[0]) for mask in found.masks]
        boxes = [patch.box for patch in patches]
        return InstanceMasks.of(boxes, found.scores, found.labels, self.class_names, patches, rgb)


def _enlarged(mask: np.ndarray, width: int, height: int) -> MaskPatch:
    """Only the part round the object is resized."""
    scale = np.array([mask.shape[1] / width, mask.shape[0] / height] * 2)
    around = np.add(MaskPatch(mask).trimmed().box, [-1, -1, 1, 1]) / scale
    x0, y0, x1, y1 = box = np.rint(around).clip(0, [width, height] * 2).astype(int)
    source = tuple((box * scale).clip(0, mask.shape[::-1] * 2).tolist())
    grey = Image.fromarray(mask.astype(np.uint8) * 255)
    part = grey.resize((int(x1 - x0), int(y1 - y0)), Image.Resampling.BILINEAR, source)
    return MaskPatch(np.array(part) > 127, int(x0), int(y0)).trimmed()


class Segmentor(ConfiguredModel, SemanticModel):
    def __init__(self, work_dir: Path, device: Device = None) -> None:
        super().__init__(work_dir, True, device)

    def _labels(self, rgb: np.ndarray) -> np.ndarray:
        logits = self.model(self.batch_of(rgb)[0])[0]
        return best_classes(logits, (rgb.shape[0], rgb.shape[1])).cpu().numpy()
