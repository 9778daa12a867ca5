"""Opening a trained model. Each kind's packages are imported only when it is met."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from apro_mm.data.work_dir import FROZEN_RCNN_FORMAT, MARKS_FORMAT, WorkDir
from apro_mm.devices import Device, check_device_name, choose_device
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_framework, require_mmcv_on


def load_model(path: str | os.PathLike, device: Device = None, progress: bool = True) -> Any:
    """The model in a work dir, in its model.safetensors, or in an exported ONNX file.

    Its `predict(image)` gives `InstanceMasks`, or a `LabelMap` if it was trained on marks.
    Neither shows a bar, whatever `progress` is.
    """
    path = Path(path)
    check_device_name(device)
    if path.is_file():
        return _from_file(path, device)
    if not path.is_dir():
        raise InputError(f"{path}: there is no such work dir or model")
    kind = WorkDir(path).read_record()["format"]
    if kind == FROZEN_RCNN_FORMAT:
        from apro_mm.inference.frozen_rcnn import FrozenRCNNModel

        return FrozenRCNNModel.in_work_dir(WorkDir(path), choose_device(device))
    require_framework("mmseg" if kind == MARKS_FORMAT else "mmdet")
    from apro_mm.inference.frameworks import Detector, Segmentor

    if kind == MARKS_FORMAT:
        return Segmentor(path, device)
    require_mmcv_on(choose_device(device))
    return Detector(path, device)


def _from_file(path: Path, device: Device) -> Any:
    with path.open("rb") as file:
        start = file.read(10)
    if start[8:] == b'{"':  # safetensors
        from apro_mm.inference.frozen_rcnn import FrozenRCNNModel

        return FrozenRCNNModel.in_file(path, choose_device(device))
    if not start.startswith(b"\x08"):  # with which every ONNX file begins
        raise InputError(f"{path}: not a model. Give the work dir, or a file that `export` wrote")
    from apro_mm.inference.exported import load_exported

    return load_exported(path, device)
