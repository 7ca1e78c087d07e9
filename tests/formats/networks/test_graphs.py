"""The network that is audited is the one in the file, and `query` gives the same answers."""

import numpy as np
import onnx
import pytest
import writers
from onnx import helper, numpy_helper
from world import CANCELLING, World, constant_world, failing, finding

from safetynet_audit import load
from safetynet_audit.formats.networks import onnx_layers
from safetynet_audit.formats.networks.onnx_batches import is_row_wise


def constant(name, value):
    return helper.make_node("Constant", [], [name], value=numpy_helper.from_array(np.array(value)))


def with_nodes(world, *nodes):
    """Put these after the first network's outputs, `z2`. They must end in `y`."""
    model = writers.onnx_model(world.layers[0])
    model.graph.node.extend(nodes)
    model.graph.output[0].name = "y"
    onnx.save(model, world.use_format("onnx").folder / "n0.onnx")
    return world


def test_a_model_that_the_checker_rejects_is_not_audited(world):
    model = writers.onnx_model(world.layers[0])
    model.graph.node.insert(0, constant("b0", np.ones(8, "f4")))
    onnx.save(model, world.use_format("onnx").folder / "n0.onnx")
    assert "not valid ONNX" in finding(world.check(), "N-002").message
    assert world.waive("N-002").audit().verdict == "incomplete"


def dropout(ratio, training):
    return (
        constant("ratio", np.float32(ratio)),
        constant("training", training),
        helper.make_node("Dropout", ["z2", "ratio", "training"], ["y"]),
    )


def in_a_branch(node):
    output = helper.make_tensor_value_info("inner", onnx.TensorProto.FLOAT, ["n", 3])
    taken, other = (
        helper.make_graph([inner], "branch", [], [output])
        for inner in (helper.make_node("Identity", ["z2"], ["inner"]), node)
    )
    choice = helper.make_node("If", ["always"], ["y"], then_branch=taken, else_branch=other)
    return constant("always", True), choice


@pytest.mark.parametrize(
    ("nodes", "operator"),
    [
        (dropout(0.5, True), "Dropout in training mode"),
        (in_a_branch(helper.make_node("RandomNormalLike", ["z2"], ["inner"])), "RandomNormalLike"),
        (
            (
                helper.make_node("RandomUniformLike", ["z2"], ["noise"], high=1e-9, seed=1.0),
                helper.make_node("Add", ["z2", "noise"], ["y"]),
            ),
            "RandomUniformLike",
        ),
    ],
)
def test_a_random_graph_is_refused(world, nodes, operator):
    record = with_nodes(world, *nodes).audit()
    assert (failing(record), operator in finding(record, "N-001").message) == ({"N-001"}, True)


@pytest.mark.parametrize("nodes", [dropout(0.5, False), dropout(0, True)])
def test_dropout_that_drops_nothing_is_accepted(world, nodes):
    assert with_nodes(world, *nodes).audit().verdict == "pass"


def test_a_tflite_model_with_a_state_is_refused(world):
    import flatbuffers
    from ai_edge_litert import schema_py_generated as schema

    model = schema.ModelT.InitFromPackedBuf(writers.tflite(world.layers[0]), 0)
    model.subgraphs[0].tensors[3].isVariable = True
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    (world.use_format("tflite").folder / "n0.tflite").write_bytes(builder.Output())
    assert "keeps a state" in finding(world.check(), "N-001").message


def test_extracted_weights_are_confirmed_on_real_inputs(tmp_path, monkeypatch):
    """A reader that misses a limit of 2 on the inputs is right on [-1, 1], and wrong at x = 3."""

    def missing_the_limit(chain, operator, *rest, apply=onnx_layers._apply):
        if operator != "Min":
            apply(chain, operator, *rest)

    world = World(tmp_path, {"x": [0, 1, 2, 3], "mode": [0]}).use_format("onnx")
    model = writers.onnx_model([(np.array([[0.0], [1], [0]]), np.array([2.5, 0, 0]))])
    model.graph.node[0].input[0] = "limited"
    model.graph.node.insert(0, helper.make_node("Min", ["x", "limit"], ["limited"]))
    model.graph.node.insert(0, constant("limit", np.float32(2)))
    onnx.save(model, world.folder / "n0.onnx")
    world.sections["network"] = 'normalization = "none"'
    world.q, world.tables[0]["data"] = [np.eye(3)[[0, 0, 0, 1]]], [world.entry(0, [1, 0, 0])]
    monkeypatch.setattr(onnx_layers, "_apply", missing_the_limit)
    assert finding(world.save().save_truth().audit(), "S-001").witness == {"x": 3, "mode": 0}


def test_rounding_does_not_cost_a_graph_its_weights(tmp_path):
    world = constant_world(tmp_path, CANCELLING, 1)
    world.layers = [CANCELLING] * 2
    assert failing(world.use_format("onnx").audit()) == {"S-003"}


@pytest.mark.parametrize("batch", ["n", 4])
def test_a_graph_that_looks_at_its_batch_is_run_as_query_runs_it(tmp_path, batch):
    """It gives 1 where x is 100 above its batch's least x. Alone, no point is."""
    world = World(tmp_path, {"x": [0, 1, 2, 200], "mode": [0]}).use_format("onnx")
    layers = [(np.array([[0.0], [1], [0]]), np.array([100.0, 0, 0]))]
    model = writers.onnx_model(layers, batch=batch)
    model.graph.node[0].input[0] = "above"
    model.graph.node.insert(0, helper.make_node("Sub", ["x", "least"], ["above"]))
    model.graph.node.insert(0, helper.make_node("ReduceMin", ["x"], ["least"]))
    onnx.save(model, world.folder / "n0.onnx")
    world.sections["network"] = 'normalization = "none"'
    world.q, world.tables[0]["data"] = [np.eye(3)[[0, 0, 0, 1]]], [world.entry(0, [1, 0, 0])]
    record = world.save().save_truth().audit()
    assert (failing(record), finding(record, "S-001").witness) == ({"S-001"}, {"x": 200, "mode": 0})
    assert load(world.folder).advise(x=200).advisory == 0


@pytest.mark.parametrize(
    ("nodes", "row_wise"),
    [
        ([helper.make_node("Softmax", ["z2"], ["y"], axis=1)], True),
        ([helper.make_node("Softmax", ["z2"], ["y"], axis=0)], False),
        ([helper.make_node("Softmax", ["z2"], ["y"], axis=-2)], False),
        ([helper.make_node("Mul", ["z2", "z2"], ["y"])], True),
        ([constant("flat", [1, -1]), helper.make_node("Reshape", ["z2", "flat"], ["y"])], False),
        ([constant("first", 0), helper.make_node("CumSum", ["z2", "first"], ["y"])], False),
        (in_a_branch(helper.make_node("Neg", ["z2"], ["inner"])), False),
    ],
)
def test_only_a_graph_that_keeps_its_points_apart_runs_in_batches(world, nodes, row_wise):
    model = onnx.load(with_nodes(world, *nodes).folder / "n0.onnx")
    assert is_row_wise(model, "x") == row_wise
