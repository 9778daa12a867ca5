"""Frozen R-CNN as one graph: it plans the tiles, loops over them, and joins what they hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor

from apro_mm.inference.export.tracing import traced
from apro_mm.models.frozen_rcnn.network import Detections, Network
from apro_mm.models.frozen_rcnn.tiling import find_in_tile, join_tiles, plan_tiles

NAMES = Detections._fields


def frozen_rcnn_graph(
    network: Network, quantise: Callable[[onnx.ModelProto], onnx.ModelProto] | None = None
) -> onnx.ModelProto:
    side, image = int(network.mask_side), torch.zeros(96, 160, 3, dtype=torch.uint8)
    empty = Detections(
        torch.zeros(0, 4), torch.zeros(0), torch.zeros(0).long(), torch.zeros(0, side, side)
    )
    one = {
        f"all_{name}": part.new_ones(1, *part.shape[1:]) for name, part in empty._asdict().items()
    }
    tile = plan_tiles(network, image)[0]
    plan = traced(partial(plan_tiles, network), network, dict(image=image), ["tiles"])
    find = traced(
        partial(find_in_tile, network),
        network,
        dict(image=image, tile=tile),
        [f"new_{n}" for n in NAMES],
    )
    join = traced(_joined, None, one, NAMES)
    find = quantise(find) if quantise else find
    parts = [
        _prefixed(each, name) for each, name in ((plan, "plan/"), (find, "find/"), (join, "join/"))
    ]
    starts = [
        numpy_helper.from_array(part.numpy(), f"no_{name}")
        for name, part in empty._asdict().items()
    ]
    count = helper.make_node("Shape", ["tiles"], ["tile_count"], end=1)
    loop = helper.make_node(
        "Loop",
        ["tile_count", "", *(each.name for each in starts)],
        list(one),
        body=_loop_body(parts[1], empty._asdict()),
    )
    graph = helper.make_graph(
        [*parts[0].node, count, loop, *parts[2].node],
        "frozen_rcnn",
        parts[0].input,
        [_described(name, part) for name, part in empty._asdict().items()],
        [*parts[0].initializer, *starts, *parts[2].initializer],
    )
    return helper.make_model(graph, opset_imports=find.opset_import, ir_version=find.ir_version)


def _joined(*all_tiles: Tensor) -> list[Tensor]:
    kept = join_tiles(*all_tiles[:3])
    return [part[kept] for part in all_tiles]


def _prefixed(model: onnx.ModelProto, prefix: str) -> onnx.GraphProto:
    """With names of its own for all but its inputs and outputs, which join the parts."""
    graph = model.graph
    ends = {value.name for value in [*graph.input, *graph.output]} | {""}
    _rename(graph, lambda name: name if name in ends else prefix + name)
    return graph


def _rename(graph: onnx.GraphProto, renamed: Callable[[str], str]) -> None:
    for value in [*graph.input, *graph.output, *graph.initializer, *graph.value_info]:
        value.name = renamed(value.name)
    for node in graph.node:
        node.name = renamed(node.name)
        node.input[:], node.output[:] = (
            list(map(renamed, node.input)),
            list(map(renamed, node.output)),
        )
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _rename(attribute.g, renamed)


def _loop_body(find: onnx.GraphProto, empty: Mapping[str, Tensor]) -> onnx.GraphProto:
    """Appends one tile's objects to those found so far."""
    scalar = partial(helper.make_tensor_value_info, shape=[])
    nodes = [helper.make_node("Gather", ["tiles", "number"], ["tile"]), *find.node]
    nodes.append(helper.make_node("Identity", ["goes_on"], ["still_goes_on"]))
    nodes += [
        helper.make_node("Concat", [f"old_{n}", f"new_{n}"], [f"more_{n}"], axis=0) for n in NAMES
    ]
    inputs = [scalar("number", TensorProto.INT64), scalar("goes_on", TensorProto.BOOL)]
    inputs += [_described(f"old_{name}", part, None) for name, part in empty.items()]
    outputs = [scalar("still_goes_on", TensorProto.BOOL)]
    outputs += [_described(f"more_{name}", part, None) for name, part in empty.items()]
    return helper.make_graph(nodes, "tile", inputs, outputs, find.initializer)


def _described(name: str, like: Tensor, count: str | None = "objects") -> onnx.ValueInfoProto:
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(like.numpy().dtype))
    return helper.make_tensor_value_info(name, kind, [count, *like.shape[1:]])
