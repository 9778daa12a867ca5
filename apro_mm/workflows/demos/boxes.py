"""The demo: masks from boxes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
from mmengine.dataset import pseudo_collate

from apro_mm.data.pictures import save_sheet, tinted, with_boxes
from apro_mm.det.boxes import box_masks, guide_for, pixel_boxes
from apro_mm.det.solov2 import BoxSOLOv2
from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.progress import train_with_progress_bar
from apro_mm.ops.guides import resize
from apro_mm.workflows.demos.scenes import SIZE, write_demo_set

TITLES = ("Image with boxes", "Global pseudo-label", "Local pseudo-label", "Predicted masks")


def run_box_demo(folder: Path, iterations: int, picture: Path) -> str:
    """Trains, evaluates and draws. Returns a line with the score."""
    write_demo_set(folder / "data")
    config = load_config(packaged_config("solov2/solov2_apro_lite.py"), folder / "data")
    config.train_dataloader.dataset.pipeline[2].scale = (SIZE, SIZE)
    config.val_dataloader.dataset.pipeline[1].scale = (SIZE, SIZE)
    runner, metrics = train_with_progress_bar(config, folder, iterations)
    dataset = runner.val_dataloader.dataset
    save_sheet(
        picture, TITLES, [_panels(runner.model.eval(), dataset[index]) for index in range(3)]
    )
    return f"Mask AP on {len(dataset)} unseen images: {100 * metrics['coco/segm_mAP']:.1f}"


@torch.no_grad()
def _panels(model: BoxSOLOv2, item: dict) -> list[np.ndarray]:
    batch = model.data_preprocessor(pseudo_collate([item]))
    inputs, samples = batch["inputs"], batch["data_samples"]
    guide = guide_for(inputs, samples, model.data_preprocessor)
    boxes = samples[0].gt_instances.bboxes
    image, size = guide.rgb()[0].permute(1, 2, 0).round().byte().cpu().numpy(), inputs.shape[2:]

    pred = model.mask_head.logits_for_boxes(model.extract_feat(inputs), boxes).sigmoid()[None]
    regions = box_masks(pixel_boxes(boxes, size), size, pred.shape[2:])[None]
    labels = model.mask_head.loss_pairwise.pseudo_labels(pred, guide, regions)
    soft = [resize(labels[name] * regions, size)[0].cpu().numpy() for name in ("global", "local")]
    found = model.predict(inputs, samples)[0].pred_instances
    found = found[found.scores > 0.3]
    if len(found):  # in the colours of the nearest boxes
        found = found[torch.cdist(found.bboxes, boxes).argmin(1).argsort()]
    layers = [*soft, found.masks.cpu().numpy()]
    return [with_boxes(image, boxes.tolist()), *(tinted(image, list(each)) for each in layers)]
