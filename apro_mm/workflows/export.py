"""What `apro-mm export` does: writing one ONNX file, once it is seen to agree with torch."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from apro_mm.calls import Report, refuse
from apro_mm.data.files import check_writable, refuse_to_overwrite, replacing
from apro_mm.data.images import find_images, read_rgb
from apro_mm.data.plurals import counted
from apro_mm.data.seals import not_ours
from apro_mm.data.work_dir import FORMAT, WorkDir
from apro_mm.devices import Device
from apro_mm.errors import AProError, InputError, require_extra
from apro_mm.inference.agreement import agreement
from apro_mm.inference.exported import FORMAT_KEY, load_exported
from apro_mm.inference.loading import load_model
from apro_mm.progress import progress_bar

CHECKED_IMAGES, CHECKED_SIDE = 3, 1600
LEAST_AGREEMENT, LEAST_IN_INT8 = 0.98, 0.85


def export_model(
    source: Path, out: Path, images: Sequence[Path] = (), int8: bool = False, device: Device = None
) -> Report:
    """`source` is a work dir or its model.safetensors. `images` are for the check."""
    run = WorkDir(source if source.is_dir() else source.parent)
    if source.is_dir() and run.read_record()["format"] == FORMAT:
        raise InputError(
            f"{source} holds an MMDetection model, which needs mmcv's ops. Give its config.py and "
            "checkpoint to MMDeploy, or train the default model, which exports"
        )
    refuse_to_overwrite([out], [source, *run.own_files()])
    _refuse_unless_exported(out)
    require_extra("onnx", "onnx")
    check_writable(out)
    model = load_model(source, "cpu")
    samples = _samples(images or _training_folder(run))
    content = _graph_of(model, int8).SerializeToString()
    exported = load_exported(content, device)
    checked = progress_bar(samples, "Checking against torch", unit="image")
    shares = [share for rgb in checked for share in agreement(model, exported, rgb)]
    mean = statistics.fmean(shares) if shares else 1.0
    if mean < (LEAST_IN_INT8 if int8 else LEAST_AGREEMENT):
        hint = ". Export it without --int8" if int8 else ""
        raise AProError(
            f"{out} is not kept: its results agree with torch's by only {mean:.1%}{hint}"
        )
    with replacing(out) as partial:
        partial.write_bytes(content)
    check = f"On {counted(len(samples), 'image')}, its results agree with torch's by {mean:.1%}."
    if not shares:
        check = (
            "Neither it nor torch found an object to compare; --images can name some that have one."
        )
    summary = f"Wrote {out} ({len(content) / 1e6:.0f} MB). {check}"
    return Report(summary, out, dict(agreement=100 * mean if shares else None))


def _graph_of(model: Any, int8: bool) -> Any:
    from apro_mm.inference.export.tracing import finished
    from apro_mm.inference.frozen_rcnn import FrozenRCNNModel

    if hasattr(model, "session"):
        raise InputError("that model is exported already; give its work dir")
    if isinstance(model, FrozenRCNNModel):
        from apro_mm.inference.export.frozen_rcnn import frozen_rcnn_graph
        from apro_mm.inference.export.quantising import with_int8_encoder

        graph = frozen_rcnn_graph(model.network, with_int8_encoder if int8 else None)
    else:
        from apro_mm.inference.export.segmentor import segmentor_graph

        refuse("is for a model that was trained on boxes", int8=int8)
        graph = segmentor_graph(model)
    return finished(graph, model.categories)


def _training_folder(run: WorkDir) -> list[Path]:
    """If it is still there, and has images."""
    from apro_mm.engine.config_text import read_config

    with suppress(InputError, AttributeError):
        (folder,) = read_config(run.config).test_dataloader.dataset.data_prefix.values()
        if Path(folder).is_dir() and find_images([Path(folder)]):
            return [Path(folder)]
    return []


def _samples(paths: Sequence[Path]) -> list[np.ndarray]:
    """Some of these images, or else blotches."""
    files, samples = list(find_images(paths).values()), []
    for path in files[:: max(len(files) // CHECKED_IMAGES, 1)][:CHECKED_IMAGES]:
        with suppress(InputError):
            samples.append(np.ascontiguousarray(read_rgb(path)[:CHECKED_SIDE, :CHECKED_SIDE]))
    noise = np.random.default_rng(0).integers(256, size=(9, 12, 3), dtype=np.uint8)
    return samples or [np.array(Image.fromarray(noise).resize((403, 301)))]


def _refuse_unless_exported(path: Path) -> None:
    """Our metadata is at a file's end."""
    if path.is_file() and (size := path.stat().st_size):
        with path.open("rb") as file:
            file.seek(max(size - 2**12, 0))
            if FORMAT_KEY.encode() not in file.read():
                raise not_ours(path, was_written=False)
