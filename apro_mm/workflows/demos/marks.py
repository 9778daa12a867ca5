"""The demo: segmentation from scribbles or points."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.dataset import pseudo_collate
from mmseg.registry import DATASETS

from apro_mm.data.pictures import colour, save_sheet, tinted
from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.progress import train_with_progress_bar
from apro_mm.ops.guides import resize
from apro_mm.seg.segmentor import SparseEncoderDecoder, known_classes
from apro_mm.workflows.demos.scenes import write_sparse_demo_set


def run_sparse_demo(task: str, folder: Path, iterations: int, picture: Path) -> str:
    """Trains on "scribble" or "point" labels, evaluates and draws. Returns the score, as text."""
    write_sparse_demo_set(folder / "data")
    config = load_config(packaged_config(f"sparse/lite/{task}_apro.py"), folder / "data")
    config.train_dataloader.dataset.labels = f"{task}s"
    runner, metrics = train_with_progress_bar(config, folder, iterations)
    unseen = DATASETS.build(dict(config.train_dataloader.dataset, test_mode=True))
    titles = (f"Image with {task}s", "Global pseudo-label", "Local pseudo-label", "Prediction")
    save_sheet(picture, titles, [_panels(runner.model.eval(), unseen[index]) for index in range(3)])
    return f"mIoU on {len(unseen)} unseen images: {metrics['mIoU']:.1f}"


@torch.no_grad()
def _panels(model: SparseEncoderDecoder, item: dict) -> list[np.ndarray]:
    batch = model.data_preprocessor(pseudo_collate([item]), training=True)
    inputs, samples = batch["inputs"], batch["data_samples"]
    logits, feature = model.run_head(model.extract_feat(inputs))
    guide, marks = model.guide_for(inputs, samples, feature), samples[0].gt_sem_seg.data[None]
    image, size = guide.rgb()[0].permute(1, 2, 0).round().byte().cpu().numpy(), inputs.shape[2:]

    assert model.loss_pairwise is not None
    known = known_classes(marks, model.num_classes, logits.shape[2:])
    labels = model.loss_pairwise.pseudo_labels(logits.softmax(1), guide, known=known)
    layers = [resize(labels[name], size)[0, 1] for name in ("global", "local")]
    layers.append(resize(logits, size)[0].argmax(0))
    marked = image.copy()
    for label, width, ink in ((0, 5, 0), (1, 5, 0), (0, 3, 255), (1, 3, colour(0))):  # outlined
        widened = F.max_pool2d((marks == label).float(), width, 1, width // 2)
        marked[widened[0, 0].cpu().numpy() > 0] = ink
    return [marked, *(tinted(image, [layer.cpu().numpy()]) for layer in layers)]
