"""A record that claims release 1.0.0 hides nothing that today's audit finds."""

from dataclasses import replace

import torch
import writers
from onnx import TensorProto, helper
from world import CANCELLING, constant_world

from safetynet_audit.objectives.catalogue import read_catalogue
from safetynet_audit.options import AuditOptions
from safetynet_audit.pipeline.examine import examine
from safetynet_audit.verify import legacy
from safetynet_audit.verify.replay import Sources, replay


def replay_backdated(world):
    options = AuditOptions(truth=world.truth, workers=1, legacy=True)
    record, _ = examine(world.path, options, read_catalogue(legacy=True))
    record = replace(legacy.common_part(record), tool=replace(record.tool, version="1.0.0"))
    assert record.verdict == "pass"
    return replay(record, Sources(world.folder, world.truth), world.path, options.progress)


def test_a_readers_new_warning_is_listed(world):
    world.use_format("torch").save()
    own, other = map(writers.state_dict, world.layers)
    torch.save({"model": own, "ema": other}, world.folder / "n0.pt")
    result = replay_backdated(world)
    assert result.problems == []
    assert "found today: warning N-001: The file holds several" in "\n".join(result.not_checked)


def test_a_pass_must_stand_today(tmp_path):
    """Release 1.0.0 saw no plain network behind a Cast, and so missed what float64 shows."""
    world = constant_world(tmp_path / "bundle", CANCELLING, best=0).use_format("onnx")
    model = writers.onnx_model(CANCELLING)
    model.graph.node[0].input[0] = "cast"
    model.graph.node.insert(0, helper.make_node("Cast", ["x"], ["cast"], to=TensorProto.FLOAT))
    for name in ("n0.onnx", "n1.onnx"):
        (world.folder / name).write_bytes(model.SerializeToString())
    result = replay_backdated(world)
    assert result.problems == ["as the files are read today, the verdict is fail"]
    assert "found today: error S-001" in "\n".join(result.not_checked)
