"""From a function of tensors to an ONNX graph, in which no size is fixed."""

from __future__ import annotations

import io
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from inspect import signature
from typing import Any

import onnx
import torch
from torch import Tensor, nn

from apro_mm import __version__
from apro_mm.data.annotations import Record
from apro_mm.inference.exported import FORMAT, FORMAT_KEY

OPSET = 18  # the first whose Resize antialiases
ANTIALIASED = {"aten::_upsample_bilinear2d_aa": "linear", "aten::_upsample_bicubic2d_aa": "cubic"}


class _Function(nn.Module):
    def __init__(self, function: Callable[..., Any], weights: nn.Module | None) -> None:
        super().__init__()
        self.function, self.weights = function, weights

    def forward(self, *inputs: Tensor) -> Any:
        result = self.function(*inputs)
        return result if isinstance(result, Tensor) else tuple(result)


def traced(
    function: Callable[..., Any],
    weights: nn.Module | None,
    inputs: Mapping[str, Tensor],
    outputs: Sequence[str],
) -> onnx.ModelProto:
    """`weights` holds the function's parameters. Any axis of the example `inputs` may vary."""
    stored = io.BytesIO()
    axes = {
        name: dict(enumerate(f"{name}_{i}" for i in range(t.dim()))) for name, t in inputs.items()
    }
    options: dict[str, Any] = (
        dict(dynamo=False) if "dynamo" in signature(torch.onnx.export).parameters else {}
    )
    # The tracer warns of every constant. The comparison with torch shows if one should have varied.
    with warnings.catch_warnings(), torch.no_grad(), _antialiasing():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Function(function, weights).eval(),
            tuple(inputs.values()),
            stored,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes=axes,
            opset_version=OPSET,
            **options,
        )
    return onnx.load_from_string(stored.getvalue())


@contextmanager
def _antialiasing() -> Iterator[None]:
    """Teaches the exporter torch's antialiased resizing, which is also Pillow's."""

    def resize(mode: str, graph: Any, maps: Any, size: Any, *unused: Any) -> Any:
        nothing = graph.op("prim::Constant")
        nothing.setType(torch._C.OptionalType.ofTensor())
        sizes = graph.op("Cast", size, to_i=onnx.TensorProto.INT64)
        first_two = graph.op("Constant", value_t=torch.tensor([0, 1]))
        leading = graph.op("Gather", graph.op("Shape", maps), first_two)
        whole = graph.op("Concat", leading, sizes, axis_i=0)
        options = dict(mode_s=mode, antialias_i=1, cubic_coeff_a_f=-0.5, exclude_outside_i=1)
        result = graph.op("Resize", maps, nothing, nothing, whole, **options)
        return result.setType(maps.type().with_sizes([None] * 4))

    for name, mode in ANTIALIASED.items():
        torch.onnx.register_custom_op_symbolic(name, partial(resize, mode), OPSET)
    try:
        yield
    finally:
        for name in ANTIALIASED:
            torch.onnx.unregister_custom_op_symbolic(name, OPSET)


def finished(model: onnx.ModelProto, categories: Sequence[Record]) -> onnx.ModelProto:
    """With its input's shape, and its classes in the metadata."""
    image = onnx.helper.make_tensor_value_info(
        "image", onnx.TensorProto.UINT8, ["height", "width", 3]
    )
    model.graph.input[0].CopyFrom(image)
    model.producer_name, model.producer_version = "apro-mm", __version__
    names = [category["name"] for category in categories]
    metadata = dict(class_names=json.dumps(names), categories=json.dumps(categories))
    onnx.helper.set_model_props(model, metadata | {FORMAT_KEY: str(FORMAT)})
    return model
