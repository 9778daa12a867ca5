"""The frozen encoders' matrices in 8 bits. The trained heads keep all their digits."""

from __future__ import annotations

import logging
import tempfile
from pathlib import Path

import onnx

from apro_mm.inference.exported import without_telemetry


def with_int8_encoder(model: onnx.ModelProto) -> onnx.ModelProto:
    with without_telemetry():
        from onnxruntime.quantization import quantize_dynamic

    weights = {each.name for each in model.graph.initializer}
    layers = [
        node.name
        for node in model.graph.node
        if node.op_type == "MatMul" and "/blocks." in node.name and node.input[1] in weights
    ]
    # It logs advice through the root logger, which would give that a handler for good.
    logging.root.addHandler(silence := logging.NullHandler())
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.onnx")
            onnx.save(model, path)
            # In 7 bits, as processors without VNNI overflow with 8.
            quantize_dynamic(
                path, path, ["MatMul"], True, reduce_range=True, nodes_to_quantize=layers
            )
            return onnx.load(path)
    finally:
        logging.root.removeHandler(silence)
