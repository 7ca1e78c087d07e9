"""Refuse an ONNX model that does not stand for one function."""

import re
from collections.abc import Iterator, Sequence

import onnx
from onnx import numpy_helper

from safetynet_audit.domain.errors import FormatError, LibraryTooOld, brief

_TOO_NEW = re.compile(
    "Unsupported model IR version|ir_version .* is higher than|official released onnx opset"
)
_RANDOM = {
    "RandomNormal", "RandomNormalLike", "RandomUniform", "RandomUniformLike",
    "Bernoulli", "Multinomial", "Sampling",
}  # fmt: skip


def require_valid(model: onnx.ModelProto) -> None:
    """Runtimes differ on an invalid model, and a random one differs from itself."""
    try:
        onnx.checker.check_model(model)
    except (onnx.checker.ValidationError, ValueError) as error:
        raise FormatError(
            f"the model is not valid ONNX: {brief(error, 300)}",
            "Export it again, so that onnx.checker accepts it.",
            "N-002",
        ) from error
    constants = _constants(model.graph)
    opset = max(
        (item.version for item in model.opset_import if is_standard(item.domain)), default=0
    )
    bodies = [(model.graph.node, constants), *((item.node, {}) for item in model.functions)]
    for nodes, known in bodies:
        for node in _nodes(nodes):
            if node.op_type in _RANDOM or (
                "Dropout" in node.op_type and _drops(node, known, opset)
            ):
                mode = " in training mode" if "Dropout" in node.op_type else ""
                raise FormatError(
                    f"the graph is random: it has {brief(node.op_type, 40)}{mode}",
                    "Export it for inference: in PyTorch, call model.eval() first.",
                    "N-001",
                )


def is_standard(domain: str) -> bool:
    return domain in ("", "ai.onnx")


def refuse_if_too_new(model: onnx.ModelProto, error: FormatError) -> None:
    """A library that is older than the model is no fault of the bundle."""
    cause = " ".join(str(error.__cause__).split())
    opsets = [item.version for item in model.opset_import if item.domain in ("", "ai.onnx")]
    if _TOO_NEW.search(cause) or max(opsets, default=0) > onnx.defs.onnx_opset_version():
        raise LibraryTooOld(
            f"the model has opset {max(opsets, default=0)} and IR version {model.ir_version}, "
            f"which is too new for the installed onnx or onnxruntime ({brief(cause, 2000)}). "
            "Upgrade them, or export the network with an earlier opset."
        ) from error


def _nodes(nodes: Sequence[onnx.NodeProto]) -> Iterator[onnx.NodeProto]:
    """Those of branches and loops too."""
    for node in nodes:
        yield node
        for attribute in node.attribute:
            for graph in (attribute.g, *attribute.graphs):
                yield from _nodes(graph.node)


def _constants(graph: onnx.GraphProto) -> dict[str, onnx.TensorProto]:
    constants = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        if node.op_type == "Constant" and node.attribute[0].name == "value":
            constants[node.output[0]] = node.attribute[0].t
    return constants


def _drops(node: onnx.NodeProto, constants: dict[str, onnx.TensorProto], opset: int) -> bool:
    def is_zero(name: str) -> bool:
        return name in constants and not numpy_helper.to_array(constants[name]).any()

    if node.op_type != "Dropout":
        return True
    if opset < 7:
        return not any(item.name == "is_test" and item.i for item in node.attribute)
    ratio, training = [*node.input, "", ""][1:3]
    return bool(training) and not is_zero(training) and not is_zero(ratio)
