"""Classifiers as scikit-learn's exporter writes them: first the label, then the scores."""

import onnx
from onnx import TensorProto, helper

_LABEL_TYPES = (TensorProto.INT64, TensorProto.INT32, TensorProto.STRING)
_SCORE_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16)


def put_scores_first(model: onnx.ModelProto) -> bool:
    """Whether it is such a classifier. If so, its outputs become the scores and the label."""
    outputs = model.graph.output
    if len(outputs) != 2:
        return False
    label, scores = outputs
    tensor = label.type.tensor_type
    if tensor.elem_type not in _LABEL_TYPES or any(d.dim_value > 1 for d in tensor.shape.dim[1:]):
        return False
    maker = next((node for node in model.graph.node if scores.name in node.output), None)
    if maker and maker.op_type == "ZipMap":
        # It only names the scores.
        scores = helper.make_tensor_value_info(maker.input[0], TensorProto.FLOAT, None)
    if scores.type.tensor_type.elem_type not in _SCORE_TYPES:
        return False
    reordered = [onnx.ValueInfoProto.FromString(o.SerializeToString()) for o in (scores, label)]
    del outputs[:]
    outputs.extend(reordered)
    return True
