"""PyTorch state dicts. Nothing in the file is ever run."""

import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from safetynet_audit.domain import limits
from safetynet_audit.domain.activation import RELU
from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.errors import FormatError, LimitError, brief
from safetynet_audit.domain.network import Network, feed_forward
from safetynet_audit.formats.io.folder import truncated
from safetynet_audit.formats.networks import NetworkFile

_EXPORT = "Export it with torch.save(model.state_dict(), path), or as ONNX."
_WRAPPERS = ("state_dict", "model_state_dict", "model")


def read_state_dict(file: NetworkFile) -> Network:
    import torch

    state = _load(file.data)
    for key in _WRAPPERS:
        if isinstance(state, Mapping) and isinstance(state.get(key), Mapping):
            state = state[key]
    if not isinstance(state, Mapping) or not state:
        raise FormatError("the file holds no state dict", _EXPORT, "N-002")
    tensors: dict[str, dict[str, Array]] = {}
    datatypes, size = set(), 0
    for key, tensor in state.items():
        layer, _, kind = str(key).rpartition(".")
        plain = isinstance(tensor, torch.Tensor) and tensor.layout == torch.strided
        if (
            not plain
            or tensor.is_meta
            or tensor.is_quantized
            or tensor.is_complex()
            or (tensor.ndim != {"weight": 2, "bias": 1}.get(kind))
        ):
            # Leaving it out would audit another network than the one delivered.
            raise FormatError(
                f"`{brief(key, 60)}` is not the weight or bias of a plain linear layer",
                "Export a network that has other layers, or is quantised, as ONNX.",
                "N-001",
            )
        size += tensor.numel()
        limits.enforce(size, limits.PARAMETERS, "weights")
        datatypes.add(str(tensor.dtype).removeprefix("torch."))
        widened = tensor.detach().double() if tensor.is_floating_point() else tensor.detach()
        tensors.setdefault(layer, {})[kind] = widened.numpy().copy()
    if any("weight" not in parts for parts in tensors.values()):
        raise FormatError("a layer has a bias but no weight", _EXPORT, "N-001")
    ordered = [tensors[name] for name in _layer_order(list(tensors))]
    weights = [parts["weight"] for parts in ordered]
    biases = [parts.get("bias", np.zeros(len(parts["weight"]))) for parts in ordered]
    layers = feed_forward(weights, biases, RELU)
    return Network(
        weights[0].shape[1],
        len(biases[-1]),
        layers,
        datatypes=frozenset(datatypes),
        stores_activation=False,
    )


def _layer_order(names: list[str]) -> list[str]:
    """By number if the names differ in nothing else; otherwise as the module defined them."""
    if len({re.sub("[0-9]+", "#", name) for name in names}) > 1:
        return names
    return sorted(names, key=lambda name: [part.zfill(20) for part in re.findall("[0-9]+", name)])


def _load(data: bytes) -> Any:
    import torch

    if data.startswith(b"PK"):
        _inspect_archive(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # A damaged pickle can raise anything.
        if found := re.search(r"GLOBAL ([\w.]+)", str(error)):
            raise FormatError(
                f"the file pickles the object {brief(found[1], 60)}, and loading it could run code",
                _EXPORT,
                "N-002",
            ) from error
        raise FormatError(
            "the file is damaged or truncated, or is not a PyTorch state dict", _EXPORT, "N-002"
        ) from error


def _inspect_archive(data: bytes) -> None:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        limits.enforce(sum(m.file_size for m in members), limits.NETWORK_BYTES, "unpacked bytes")
    except LimitError:
        raise
    except Exception as error:  # zipfile, too, raises many kinds.
        raise truncated("the archive has no directory") from error
    if any(member.filename.endswith("/constants.pkl") for member in members):
        raise FormatError("the file is TorchScript, which can run code", _EXPORT, "N-002")
