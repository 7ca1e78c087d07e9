import gzip
import lzma
import math

import h5py
import numpy as np
import pytest
from world import ADVISORIES, AXES, World, failing, finding

from safetynet_audit import AuditError


def rewrite(path, change, **options):
    with h5py.File(path) as file:
        data = change({key: file[key][()] for key in file})
    with h5py.File(path, "w") as file:
        for key, values in data.items():
            file.create_dataset(key, data=values, **options)


def assert_sound(world, truth=None):
    record = world.audit(truth)
    assert (record.verdict, record.sweep.network_errors) == ("pass", world.error_count)
    return record


def rows(chosen):
    return lambda data: data | {key: data[key][chosen] for key in "Xy"}


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (rows(np.random.default_rng(0).permutation(35)), {}),
        (rows([1, 0, *range(2, 35)]), {}),
        (rows([*range(35), 3]), {}),
        (lambda data: dict(reversed(data.items())), {}),
        (lambda data: data, {"compression": "gzip"}),
        (lambda data: data, {"dtype": ">f4"}),
        (
            lambda data: {
                "X": data["X"] * data["ranges"][:2] + data["means"][:2],
                "y": data["y"] * 1e6,
            },
            {},
        ),
    ],
    ids=[
        "shuffled",
        "swapped",
        "repeated",
        "y first",
        "compressed",
        "big-endian float32",
        "physical",
    ],
)
def test_training_data_in_any_form(world, change, options):
    for path in world.truth.iterdir():
        rewrite(path, change, **options)
    assert_sound(world)


def poke(key, at, value):
    def change(data):
        data[key][at] = value
        return data

    return change


@pytest.mark.parametrize(
    ("change", "count"),
    [
        (rows(slice(2, None)), 2),
        (poke("y", (4, 1), np.nan), 1),
        (poke("X", (4, 0), 0.123), 1),
        (rows([0, *range(34)]), 1),
    ],
)
def test_missing_points_are_counted(world, change, count):
    rewrite(world.truth / "q0.h5", change)
    record = world.audit()
    assert failing(record) == {"S-002"}
    assert finding(record, "S-002").count == record.sweep.unchecked_points == count


def test_a_contradiction_is_s002(world):
    table = world.csv_rows()
    record = world.audit(world.write_csv([*table, [*table[5][:-1], (table[5][-1] + 1) % 3]]))
    assert (failing(record), finding(record, "S-002").witness) == ({"S-002"}, world.point(0, 4))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"), "Git LFS"),
        (lambda path: path.rename(path.with_name(path.name.upper())), "letter case"),
    ],
)
def test_a_lost_file_is_s002_and_all_lost_is_no_audit(world, damage, cause):
    damage(world.truth / "q1.h5")
    lack = finding(world.audit(), "S-002")
    assert lack.count == 35
    assert cause in lack.message
    damage(world.truth / "q0.h5")
    with pytest.raises(AuditError, match=cause):
        world.audit()


def test_a_dataset_that_was_never_written_is_no_ground_truth(world):
    with h5py.File(world.truth / "q0.h5", "r+") as file:
        del file["y"]
        file.create_dataset("y", (35, 3), "f8", chunks=(5, 3))[:5] = 1
    assert "never written" in finding(world.audit(), "S-002").message


@pytest.mark.parametrize("q_values", [False, True])
@pytest.mark.parametrize(
    ("suffix", "pack"), [("", bytes), (".gz", gzip.compress), (".xz", lzma.compress)]
)
def test_csv_in_any_order(world, q_values, suffix, pack):
    header, *body = world.csv_rows(q_values)
    np.random.default_rng(0).shuffle(body)
    path = world.write_csv([header, *body], f"truth.csv{suffix}")
    path.write_bytes(pack(path.read_bytes()))
    assert assert_sound(world, path).sweep.has_q_values == q_values


def test_csv_with_a_column_mapping_and_advisory_names(world):
    table = [["Double X", "speed", "m", "RA", "note"]]
    table += [
        [2 * x, y, mode, ADVISORIES[best].lower(), "ok"]
        for x, y, mode, best in world.csv_rows()[1:]
    ]
    world.sections["truth"] = (
        'inputs = ["2*x", "y", "mode"]\ncolumns = ["Double X", "speed", "m"]\noutputs = "RA"'
    )
    assert_sound(world.save(), world.write_csv(table))


def test_advisories_alone_cannot_show_ties(world):
    del world.tables[0]["data"][0]
    assert (
        "cannot show ties"
        in finding(world.save().audit(world.write_csv(world.csv_rows())), "S-001").message
    )


def test_points_that_share_coordinates_get_their_rows_in_order(tmp_path):
    world = World(
        tmp_path,
        {"rho": [0, 1, 2], "theta": np.linspace(-math.pi, math.pi, 5).tolist(), "mode": [0, 1]},
    )
    world.sections["truth"] = (
        'inputs = ["rho*cos(theta)", "rho*sin(theta)", "mode"]\ncolumns = ["x", "y", "mode"]'
    )
    table = [
        [r * math.cos(t), r * math.sin(t), mode, best] for r, t, mode, best in world.csv_rows()[1:]
    ]
    assert_sound(world.save(), world.write_csv([["x", "y", "mode", "advisory"], *table]))
    lack = finding(
        world.audit(world.write_csv([["x", "y", "mode", "advisory"], *table[:-1]])), "S-002"
    )
    assert (lack.count, lack.witness) == (1, {"rho": 2, "theta": math.pi, "mode": 1})


@pytest.mark.parametrize(("taus", "flags"), [([0, 2, 3], 1), ([0, 1, 2], 1), ([0, 1, 2], 2)])
def test_the_raw_julia_table(tmp_path, taus, flags):
    world = World(tmp_path, {"x": AXES["x"], "tau": taus, "s_adv": [0, 1]})
    table = np.random.default_rng(0).normal(size=(taus[-1] + 1, flags, 2, 7, 3))
    table[taus, 0] = np.reshape(world.q, (2, 3, 7, 3)).transpose(1, 0, 2, 3)
    with h5py.File(tmp_path / "table.h5", "w") as file:
        file["q"] = table.reshape(-1, 3).T
    assert_sound(world, tmp_path / "table.h5")
    with h5py.File(tmp_path / "table.h5", "w") as file:
        file["q"] = table.reshape(-1, 3)[1:].T
    with pytest.raises(AuditError, match="does not fit"):
        world.audit(tmp_path / "table.h5")


def test_an_empty_folder_is_no_audit(world, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    assert cli("audit", world.folder, "--truth", tmp_path / "empty", "--out", world.out).code == 2
