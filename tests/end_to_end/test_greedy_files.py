"""A small file that asks for much gets an answer, or a refusal that names it, in 2 GB."""

import gzip
import hashlib
import json
import lzma
import os
import struct
import subprocess
import sys

import pytest
from world import World

from safetynet_audit import AuditError


def limited(*arguments, kilobytes=2_000_000):
    command = f'ulimit -v {kilobytes} && exec "$@"', "bash", sys.executable, "-m", "safetynet_audit"
    return subprocess.run(
        ["bash", "-c", *command, *map(str, arguments)],
        capture_output=True,
        text=True,
        # Each thread reserves address space, so the result would depend on the number of cores.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


def stretch(world, **counts):
    for document in (world.manifest, *world.tables):
        for item in document["inputs"]:
            if top := counts.get(item["id"]):
                ends = {"minimum": -1, "maximum": top - 2}
                item |= ends | {"ranges": [ends | {"stride": 1}]}
    return world.save()


@pytest.mark.slow
def test_a_packed_table_of_49_million_entries(world):
    header = {k: v for k, v in stretch(world, x=7000, y=7000).tables[0].items() if k != "data"}
    described, count = json.dumps({"header": header, "vectors": [[1, 0, 0]]}).encode(), 49 * 10**6
    body = lzma.compress(described + bytes(2 * count), preset=0)
    content = (
        struct.pack("<8sHHIQQ", b"\x89SNETPK\n", 1, 1, len(described), count, len(body)) + body
    )
    (world.folder / "t0.bin").write_bytes(content + hashlib.sha256(content).digest())
    world.manifest["luts"][0] |= {"file": "t0.bin", "lutFormat": "snet-packed"}
    done = limited("check", world.save().folder)
    assert (done.returncode, "error[G-004]" in done.stdout) == (1, True), done.stdout
    done = limited("check", world.folder, kilobytes=800_000)
    assert (done.returncode, "t0.bin: it needs more memory" in done.stderr) == (2, True)


def test_20_million_values_of_one_input(tmp_path):
    world = World(tmp_path, {"x": [0, 1, 2], "y": [0, 1, 2], "mode": [0]})
    done = limited("check", stretch(world, x=19_999_990).folder)
    assert (done.returncode, "error[G-004]" in done.stdout) == (1, True), done.stderr


def test_6000_identical_conditions(world):
    for kind in ("networks", "luts"):
        world.manifest[kind] = world.manifest[kind][:1] * 6000
    found = world.save().check().findings[-1]
    assert (found.rule, "past the limit" in found.message) == ("G-008", True)


def test_one_row_for_1e11_points(world):
    truth = world.write_csv(world.csv_rows()[:2])
    with pytest.raises(AuditError, match=r"\.csv: .* 1 readable row for 98,000,000,000 grid"):
        stretch(world, x=700_000, y=70_000).audit(truth)


@pytest.mark.parametrize(
    "line", ["", "0,0,0,1", "#" + " " * 4000], ids=["blank", "repeated", "wide"]
)
def test_a_compressed_csv_of_idle_lines(world, line):
    rows = world.write_csv(world.csv_rows()).read_bytes()
    megabyte = gzip.compress(f"{line}\n".encode() * (2**20 // (len(line) + 1)))
    (world.root / "t.csv.gz").write_bytes(gzip.compress(rows) + megabyte * 1000)
    with pytest.raises(AuditError, match=r"t\.csv\.gz: .*repeated lines"):
        world.audit(world.root / "t.csv.gz")
