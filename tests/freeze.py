"""Store what this release writes, for every later release to read.

Run `python tests/freeze.py` once, at the release's last commit. It writes
`tests/fixtures/release-VERSION`, which is then never made anew. Each folder in it has `bundle`,
`truth.csv` and `record`, and the further files that `tests/releases.py` passes to `verify`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from braking import braking_world
from cryptography.hazmat.primitives.asymmetric import ed25519
from keys import key_pair
from targets import replying, target
from world import World, one_hot

from safetynet_audit import __version__
from safetynet_audit.formats.io.folder import sha256_of

AXES = {"x": [0, 1, 2, 4], "y": [-1, 0, 1], "mode": [0, 1]}
AUDIT = "audit bundle --truth truth.csv --out record"
EVERY_ANALYSIS = "--prove --between-points --prove-cells --target ./target"
SPEC = """\
advisories = ["KEEP", "UP", "DOWN"]
split = ["mode"]
inputs = [
  { id = "x", unit = "m", values = [0, 1, 2, 4] },
  { id = "y", unit = "m", values = [-1, 0, 1] },
  { id = "mode", values = [0, 1] },
]
"""
BRAKES = """\
advisories = ["COAST", "BRAKE"]
inputs = [
  { id = "speed", unit = "m/s", ranges = [{ minimum = 0, maximum = 30, stride = 1 }] },
  { id = "gap", unit = "m", ranges = [{ minimum = 0, maximum = 100, stride = 20 }] },
  { id = "mode", values = [0] },
]
"""
CASE = """\
[[evidence]]
objectives = ["LM-05"]
title = "Training report"
file = "training.txt"

[[reviews]]
objectives = ["LM-10"]
role = "Verification engineer"
date = 2026-12-24
result = "accepted"
records = {records}
"""


def passing(world):
    """Every analysis, a requirement that is met, a waiver, and a signed dossier."""
    allowed = int(world.best(0)[0])
    world.require("R-1", "x = 0, y = -1, mode = 0", f"advisories = [{allowed}]")
    world.tables[0]["version"] = "1.1.0"
    world.waive("M-002").waive("F-001")
    _write_target(world)
    _run(world, f"{AUDIT} {EVERY_ANALYSIS} --cross-check --sign key.pem", 0)
    _run(world, "export bundle --out c", 0)
    (world.root / "c" / "safetynet.c").unlink()


def failing(world):
    """A wrong advisory, a wrong target, and a broken requirement that the auditor waives."""
    del world.tables[0]["data"][0]
    world.require("R-1", "mode = 1").waive("S-009")
    (world.folder / "audit.toml").rename(world.root / "auditor.toml")
    _write_target(
        world, replying("print((answer(state) + 1) % 3 if number == 3 else answer(state))")
    )
    flags = "--profile auditor.toml --easa-issue 3 --sign key.pem"
    _run(world, f"{AUDIT} {EVERY_ANALYSIS} {flags}", 1)


def warned(world):
    """It passes, with ground truth left out, the supplier's waiver of that, and observed rows."""
    header, *rows = world.csv_rows(q_values=True)
    world.write_csv([header, *rows, [8, 0, 0, *one_hot(1)]])
    world.write_csv(world.csv_rows()[:8], "observed.csv")
    world.sections["truth"] = "tie_tolerance = 1e-9\n"
    world.waive("S-007")
    _run(world, f"{AUDIT} --observed observed.csv --no-report", 0)


def unchecked(world):
    """The ground truth lacks rows, and a table has entries off the grid."""
    world.write_csv(world.csv_rows(q_values=True)[:-7])
    world.tables[0]["data"] += [{"inputs": {"x": x}, "outputs": one_hot(0)} for x in (0.5, 1.5)]
    world.save()
    _run(world, f"{AUDIT} --no-report", 1)


def checked(world):
    """The record of `check`, as a team keeps it for a baseline."""
    world.manifest["networks"][1]["if"]["x"] = {"minimum": 0, "maximum": 2}
    world.tables[0]["datatype"] = "float64"
    world.save()
    _run(world, "check bundle --format json --output record/evidence.json", 1)


def built(world):
    """What `build` and `pack` make of a spec."""
    shutil.rmtree(world.folder)
    (world.root / "spec.toml").write_text(SPEC)
    _run(world, "build spec.toml --truth truth.csv --out built --depth 1 --width 8 --epochs 300", 0)
    _run(world, "pack built --out bundle", 0)
    _run(world, f"{AUDIT} --no-report", 0)


def flown(world):
    """Interpolation and the closed loop, and a dossier with a second part and a case."""
    for folder in (world.folder, world.truth):
        shutil.rmtree(folder)
    coarse = braking_world(world.root)
    coarse.scenario.rename(world.root / "scenario.py")
    coarse.write_csv(coarse.csv_rows(q_values=True))
    shutil.rmtree(world.folder)
    (world.root / "spec.toml").write_text(BRAKES)
    training = "--refine gap=4 --depth 1 --width 8 --epochs 300"
    _run(world, f"build spec.toml --truth truth.csv --out bundle {training}", 0)
    _run(world, f"{AUDIT} --interpolate --closed-loop scenario.py --runs 200 --no-report", 0)
    second = World(world.root / "second", AXES, hidden=(4,))
    second.sections = {}
    second.save().write_csv(second.csv_rows(q_values=True))
    _run(second, f"{AUDIT} --no-report", 0)
    records = [sha256_of(each.root / "record" / "evidence.json") for each in (world, second)]
    (world.root / "case.toml").write_text(CASE.format(records=records))
    (world.root / "training.txt").write_text("How the networks were trained.\n")
    _run(world, "report record second/record --case case.toml --out dossier", 0)


def _write_target(world, body=""):
    target(world, body)
    program = (world.root / "target program.py").rename(world.root / "target")
    program.write_text("#!/usr/bin/env python3" + program.read_text())
    program.chmod(0o755)


def _run(world, arguments, code):
    command = [sys.executable, "-m", "safetynet_audit", *arguments.split()]
    done = subprocess.run(command, cwd=world.root, check=False)
    assert done.returncode == code, arguments


def freeze(release):
    release.mkdir()
    for scene in (passing, failing, warned, unchecked, checked, built, flown):
        with tempfile.TemporaryDirectory() as scratch:
            world = World(scratch, AXES, hidden=(4,))
            world.sections = {}
            world.save().write_csv(world.csv_rows(q_values=True))
            private, public = key_pair(world.root, "key", ed25519.Ed25519PrivateKey.generate())
            scene(world)
            private.unlink()
            if not (world.root / "record" / "evidence.dsse.json").exists():
                public.unlink()
            left_out = shutil.ignore_patterns("truth", ".chunks")
            shutil.copytree(world.root, release / scene.__name__, ignore=left_out)


if __name__ == "__main__":
    freeze(Path(__file__).parent / "fixtures" / f"release-{__version__}")
