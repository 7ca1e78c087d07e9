"""The libraries that can run a network in its declared datatype."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import AuditError, FormatError
from safetynet_audit.domain.networks.datatype import is_float
from safetynet_audit.domain.networks.predictor import Predictor, in_parts
from safetynet_audit.sweep.inference.torch_import import require_torch

Engine = Callable[[Array], Array]
_BATCH = 2048
_BATCHES_AT_ONCE = 16


def has_choice(predictor: Predictor) -> bool:
    """Whether any engine can run it. Integer layers are numpy's, and a graph is its runtime's."""
    return bool(predictor.layers) and is_float(predictor.datatype)


@lru_cache(maxsize=16)
def engine_for(predictor: Predictor, name: str) -> Engine:
    if name == "numpy" or not has_choice(predictor):
        return predictor.native
    return {"torch": _torch, "onnxruntime": _onnxruntime}[name](predictor)


def batches(engine: Engine, inputs: Array) -> Iterator[tuple[Array, Array]]:
    """Yield positions, and their outputs as (output, point)."""
    count, step = inputs.shape[1], _BATCH * _BATCHES_AT_ONCE
    for first in range(0, count, step):
        stop = min(first + step, count)
        yield np.arange(first, stop), in_parts(engine, inputs[:, first:stop], _BATCH)


def _onnxruntime(predictor: Predictor) -> Engine:
    if predictor.graph and predictor.graph.runtime == "onnxruntime":
        return predictor.graph
    from safetynet_audit.formats.networks.onnx_export import as_onnx

    graph = as_onnx(predictor.layers)
    try:
        graph(np.zeros((predictor.layers[0].weights.shape[1], 1)))
    except FormatError as error:
        raise AuditError(f"{error.cause}. Use the numpy engine, without --cross-check.") from error
    return graph


def _torch(predictor: Predictor) -> Engine:
    require_torch("`--engine torch` or `--cross-check`")
    import torch
    from torch.nn import functional

    named: dict[str, Callable[..., Any]] = {
        "identity": torch.clone,
        "relu": torch.relu,
        "tanh": torch.tanh,
        "sigmoid": torch.sigmoid,
        "gelu": functional.gelu,
        "gelu_tanh": partial(functional.gelu, approximate="tanh"),
    }
    layers = [
        (
            torch.tensor(layer.weights),
            torch.tensor(layer.bias),
            named.get(layer.activation.name)
            or partial(functional.leaky_relu, negative_slope=layer.activation.slope),
        )
        for layer in predictor.layers
    ]

    def run(inputs: Array) -> Array:
        values = torch.tensor(np.ascontiguousarray(inputs.T))
        for weights, bias, activation in layers:
            values = activation(functional.linear(values, weights, bias))
        return np.ascontiguousarray(values.numpy().T)

    return run
