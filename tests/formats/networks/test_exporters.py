"""ONNX and tflite as exporters write them."""

import numpy as np
import onnx
import pytest
import writers
from onnx import TensorProto, helper, numpy_helper
from world import failing, finding

from safetynet_audit import AuditError
from safetynet_audit.formats.networks.tflite import TfliteGraph


def save_onnx(world, change, **options):
    world.use_format("onnx")
    for n, layers in enumerate(world.layers):
        model = writers.onnx_model(layers, **options)
        change(model)
        onnx.save(model, world.folder / f"n{n}.onnx")
    return world


def constant(model, name):
    return next(tensor for tensor in model.graph.initializer if tensor.name == name)


def set_shape(item, *dims):
    item.CopyFrom(helper.make_tensor_value_info(item.name, TensorProto.FLOAT, dims))


def weights_first(model, *column):
    for node in model.graph.node:
        tensor = constant(model, node.input[1]) if node.op_type != "Relu" else None
        values = tensor and numpy_helper.to_array(tensor)
        if node.op_type == "MatMul":
            tensor.CopyFrom(numpy_helper.from_array(values.T, tensor.name))
            node.input.reverse()
        elif node.op_type == "Add":
            tensor.CopyFrom(numpy_helper.from_array(values.reshape(-1, *column), tensor.name))
    set_shape(model.graph.input[0], 2, *column)
    set_shape(model.graph.output[0], 3, *column)


def detour(model, name, *operators):
    """Lead a value through further nodes before it is used."""
    last = f"{name} {len(operators)}"
    for node in model.graph.node:
        node.input[:] = [last if used == name else used for used in node.input]
    for n, (operator, options) in enumerate(operators):
        ends = [f"{name} {n}" if n else name], [f"{name} {n + 1}"]
        model.graph.node.insert(n, helper.make_node(operator, *ends, **options))


PLAIN = {
    "W·x": weights_first,
    "W·x on a column": lambda model: weights_first(model, 1),
    "an idle Cast": lambda model: detour(model, "x", ("Cast", {"to": TensorProto.FLOAT})),
    "a shared bias": lambda model: detour(model, "b1", ("Identity", {})),
    "Transposes": lambda model: detour(model, "w0", ("Transpose", {}), ("Transpose", {})),
}


@pytest.mark.parametrize("form", PLAIN)
def test_a_plain_network_in_any_dress_is_proved(world, form):
    record = save_onnx(world, PLAIN[form]).audit(require_proof=True)
    assert (record.verdict, record.sweep.network_errors) == ("pass", world.error_count)


def test_a_cast_that_rounds_is_not_idle(world):
    casts = [("Cast", {"to": to}) for to in (TensorProto.FLOAT16, TensorProto.FLOAT)]
    record = save_onnx(world, lambda model: detour(model, "x", *casts)).audit(prove=True)
    assert len(record.rounding.not_covered) == 2


def as_classifier(model, classes=(0, 1, 2), zipped=False):
    graph, scores = model.graph, model.graph.output.pop()
    graph.initializer.append(numpy_helper.from_array(np.array(classes), "classes"))
    graph.node.append(helper.make_node("ArgMax", [scores.name], ["best"], axis=1, keepdims=0))
    graph.node.append(helper.make_node("Gather", ["classes", "best"], ["label"]))
    if zipped:
        model.opset_import.append(helper.make_opsetid("ai.onnx.ml", 1))
        options = {"domain": "ai.onnx.ml", "classlabels_int64s": classes}
        graph.node.append(helper.make_node("ZipMap", [scores.name], ["maps"], **options))
        score = helper.make_tensor_type_proto(TensorProto.FLOAT, [])
        maps = helper.make_sequence_type_proto(helper.make_map_type_proto(TensorProto.INT64, score))
        scores = helper.make_value_info("maps", maps)
    graph.output.extend([helper.make_tensor_value_info("label", TensorProto.INT64, ["n"]), scores])


@pytest.mark.parametrize("zipped", [False, True])
def test_a_classifiers_scores_are_its_second_output(world, zipped):
    record = save_onnx(world, lambda m: as_classifier(m, zipped=zipped), last="Softmax").audit()
    assert (record.verdict, record.sweep.network_errors) == ("pass", world.error_count)


def test_a_label_must_not_contradict_the_scores(world):
    record = save_onnx(world, lambda model: as_classifier(model, (0, 2, 1))).audit()
    assert record.verdict == "fail"
    assert any("label is not the index" in found.message for found in record.findings)


def quantise_first_layer(model):
    """Weights as int8 with a scale, as `quantize_static` leaves them."""
    weights = constant(model, "w0")
    steps = np.rint(numpy_helper.to_array(weights) * 32).clip(-127, 127).astype("i1")
    weights.CopyFrom(numpy_helper.from_array(steps, "steps"))
    model.graph.initializer.append(numpy_helper.from_array(np.array(1 / 32, "f4"), "scale"))
    model.graph.node.insert(0, helper.make_node("DequantizeLinear", ["steps", "scale"], ["w0"]))


@pytest.mark.parametrize(
    ("datatype", "broken"), [("float32", set()), ("int8", set()), ("int16", {"G-002", "N-001"})]
)
def test_a_quantised_graph_with_float_ends_is_of_either_datatype(world, datatype, broken):
    for document in (world.manifest, *world.tables):
        document["datatype"] = datatype
    assert failing(save_onnx(world, quantise_first_layer).check()) == broken


@pytest.mark.parametrize(("opset", "ir_version"), [(99, 9), (20, 99)])
def test_a_model_that_is_too_new_is_not_the_bundles_fault(world, opset, ir_version):
    def renew(model):
        model.opset_import[0].version, model.ir_version = opset, ir_version

    with pytest.raises(AuditError, match=rf"n0.onnx: .*opset {opset} .*too new.*99.*Upgrade"):
        save_onnx(world, renew).check()


def test_tflite_inputs_round_halves_away_from_zero():
    # The output is four times the quantised input.
    graph = TfliteGraph(writers.tflite([(np.array([[16.0]]), np.zeros(1))], quantised=True))
    steps = np.array([[-2.5, -0.5, 0.49, 0.5, 1.5, 2.5]])
    assert (graph(steps / 128) / 4).tolist() == [[-3, -1, 0, 1, 2, 3]]


def test_cross_check_compares_the_sets_of_kernels(world, monkeypatch):
    world.use_format("tflite")
    for n, layers in enumerate(world.layers):
        (world.folder / f"n{n}.tflite").write_bytes(writers.tflite(layers, quantised=True))
    for document in (world.manifest, *world.tables):
        document["datatype"] = "int8"
    ran, original = set(), TfliteGraph.__call__

    def contrary(self, inputs):
        ran.add(self.kernels)
        outputs = original(self, inputs)
        return np.roll(outputs, 1, axis=0) if self.kernels == "XNNPACK" else outputs

    monkeypatch.setattr(TfliteGraph, "__call__", contrary)
    record = world.save().audit(cross_check=True)
    assert ran == {"built-in", "reference", "XNNPACK"}
    assert finding(record, "S-005").count == record.sweep.cross_check.kernel_differences > 60
    assert "S-003" in failing(record)
    assert "tflite kernels" in [assumption.subject for assumption in record.assumptions]
