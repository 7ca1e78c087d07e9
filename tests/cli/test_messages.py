"""What the tool prints can be acted on."""

import math

import pytest
from world import World

import safetynet_audit


@pytest.mark.parametrize("split", [str.split, lambda text: [text]])
def test_a_witness_can_be_pasted_into_query(tmp_path, cli, split):
    world = World(tmp_path, {"x": [0, 1, 2], "y": [-math.pi, 0, math.pi], "mode": [0]})
    printed = "x=1, y=-3.14159265359, mode=0."
    assert cli("query", world.folder, *split(printed)).code == 0
    assert [cli("query", world.folder, "x=1", y).code for y in ("y=3.1416", "y=1,5")] == [2, 2]
    with pytest.raises(safetynet_audit.OutsideODD):
        safetynet_audit.load(world.folder).advise(x=1, y=-3.14159265359)
