"""A model that `apro-mm export` wrote, run by ONNX Runtime. It needs no torch."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from apro_mm.cores import usable_cores
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.patches import MaskPatch
from apro_mm.devices import Device
from apro_mm.errors import InputError, InstallError, require_extra
from apro_mm.inference.models import InstanceModel, SemanticModel

FORMAT = 1
FORMAT_KEY = "apro_mm_format"
TELEMETRY = "ORT_DISABLE_TELEMETRY"


@contextmanager
def without_telemetry() -> Iterator[None]:
    """ONNX Runtime reads this variable as it loads."""
    before, os.environ[TELEMETRY] = os.environ.get(TELEMETRY), "1"
    try:
        yield
    finally:
        os.environ.pop(TELEMETRY)
        if before is not None:
            os.environ[TELEMETRY] = before


def open_session(model: Path | bytes, device: Device = None) -> Any:
    with without_telemetry():
        runtime = require_extra("onnxruntime", "onnx")
        runtime.disable_telemetry_events()
        options = runtime.SessionOptions()
        options.log_severity_level = 4  # its errors come as exceptions too
        torch = sys.modules.get("torch")
        options.intra_op_num_threads = torch.get_num_threads() if torch else _threads()
        providers = _providers(runtime, str(device or "auto"))
        try:
            # As bytes, so that the file cannot name other files to read.
            content = model if isinstance(model, bytes) else model.read_bytes()
            return runtime.InferenceSession(content, options, providers)
        except Exception as error:  # its errors share no class
            cause = " ".join(str(error).split())[:200]
            name = "The exported graph" if isinstance(model, bytes) else model
            raise InputError(f"{name}: not a whole ONNX model ({cause})") from None


def _threads() -> int:
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return int(wanted) if wanted.isdigit() else usable_cores()


def _providers(runtime: Any, device: str) -> list[Any]:
    has_cuda = "CUDAExecutionProvider" in runtime.get_available_providers()
    if device.startswith("cuda") and not has_cuda:
        raise InstallError(
            "This ONNX Runtime has no CUDA. Install onnxruntime-gpu, or give --device cpu"
        )
    if device == "cpu" or not has_cuda:
        return ["CPUExecutionProvider"]
    gpu = "CUDAExecutionProvider", dict(device_id=int(device.partition(":")[2] or 0))
    return [gpu, "CPUExecutionProvider"]


class _Exported:
    def __init__(self, session: Any) -> None:
        self.session = session
        self.categories = json.loads(session.get_modelmeta().custom_metadata_map["categories"])


class ExportedInstanceModel(_Exported, InstanceModel):
    def _find(self, rgb: np.ndarray, min_score: float) -> InstanceMasks:
        boxes, scores, class_ids, masks = self.session.run(None, dict(image=rgb))
        sure = np.flatnonzero(scores >= min_score)
        patches = [MaskPatch.over_box(masks[i], boxes[i].tolist(), rgb.shape[:2]) for i in sure]
        found = InstanceMasks.of(
            boxes[sure], scores[sure], class_ids[sure], self.class_names, patches, rgb
        )
        return found[found.areas > 0]


class ExportedSemanticModel(_Exported, SemanticModel):
    def _labels(self, rgb: np.ndarray) -> np.ndarray:
        return self.session.run(["labels"], dict(image=rgb))[0]


def load_exported(model: Path | bytes, device: Device = None) -> InstanceModel | SemanticModel:
    session = open_session(model, device)
    metadata = session.get_modelmeta().custom_metadata_map
    if FORMAT_KEY not in metadata or "categories" not in metadata:
        raise InputError(f"{model!s}: an ONNX model, but not one that `apro-mm export` wrote")
    if metadata[FORMAT_KEY] != str(FORMAT):
        raise InputError(f"{model!s} has format {metadata[FORMAT_KEY]}; upgrade apro-mm")
    finds_objects = "boxes" in [output.name for output in session.get_outputs()]
    return ExportedInstanceModel(session) if finds_objects else ExportedSemanticModel(session)
