"""However the work is spread or interrupted, the results are the same."""

import hashlib
import importlib.util
import multiprocessing
import os
import signal
import subprocess
import sys

import h5py
import pytest
from world import ADVISORIES, World, without_run

from safetynet_audit import AuditError
from safetynet_audit.cli import audit as audit_command
from safetynet_audit.formats.io.store import Store
from safetynet_audit.formats.tables import decoded
from safetynet_audit.formats.tables.snet_entries import decode_regular
from safetynet_audit.formats.truth import source
from safetynet_audit.loader import members
from safetynet_audit.parallel import executors
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.sweep.analyses.cell_proof import analysis as cell_proof
from safetynet_audit.sweep.execution import driver, job
from safetynet_audit.sweep.planning import tiling
from safetynet_audit.sweep.results.chunk_result import ChunkResult


@pytest.fixture
def flawed(tmp_path, monkeypatch):
    """Three subsystems in many small jobs, with residual errors to report."""
    monkeypatch.setattr(tiling, "CHUNK_POINTS", 14)
    monkeypatch.setattr(driver, "JOB_POINTS", 14)
    world = World(tmp_path, {"x": list(range(7)), "y": list(range(12)), "mode": [0, 1, 2]})
    del world.tables[1]["data"][::2]
    return world.save()


def results(world, **options):
    world.audit(prove=True, **options)
    return without_run(world.out / "evidence.json")


#: Their tiles run wherever the chunks do.
CELLS = {"between_points": True, "prove_cells": True}


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_threads(flawed, workers):
    assert results(flawed, workers=workers) == results(flawed, workers=1)
    assert results(flawed)["sweep"]["residual_errors"] == (len(flawed.errors(1)) + 1) // 2


@pytest.mark.parametrize("resume", [False, True])
def test_processes(flawed, monkeypatch, resume):
    monkeypatch.setattr(driver, "PROCESS_POINTS", 0)
    monkeypatch.setattr(members, "_PARALLEL_BYTES", 0)
    monkeypatch.setattr(cell_proof, "_PROCESS_CELLS", 0)
    assert results(flawed, workers=2, resume=resume, **CELLS) == results(flawed, workers=1, **CELLS)


@pytest.fixture
def started_early(monkeypatch):
    """Any ground truth counts as large. Gives the pools that the command then starts."""
    pools, start = [], Pool.start
    monkeypatch.setattr(audit_command, "_LARGE_BYTES", 1)
    monkeypatch.setattr(Pool, "start", lambda *call: pools.append(call[0]) or start(*call))
    return pools


def test_workers_that_start_early_do_the_sweep(flawed, cli, monkeypatch, started_early):
    used, submit = set(), Pool.submit
    monkeypatch.setattr(driver, "PROCESS_POINTS", 0)
    monkeypatch.setattr(Pool, "submit", lambda *call: used.add(call[:2]) or submit(*call))
    flags = "--truth", flawed.truth, "--out", flawed.out, "--no-report", "--prove"
    assert cli("audit", flawed.folder, *flags, "--workers", 2).code == 1
    assert {pool for pool, function in used if function is job.run_job} == {*started_early} != set()
    assert without_run(flawed.out / "evidence.json") == results(flawed, workers=1)


def test_workers_that_start_early_end_with_a_refused_audit(flawed, cli, started_early):
    before = {*multiprocessing.active_children()}
    flags = "--truth", flawed.truth, "--out", flawed.out, "--workers", 2
    assert cli("audit", flawed.folder / "absent", *flags).code == 2
    assert len(started_early) == 1
    assert {*multiprocessing.active_children()} <= before


def test_an_audit_that_needs_no_workers_runs_where_none_can_start(
    flawed, cli, monkeypatch, started_early
):
    def refuse(*arguments, **options):
        raise OSError("no semaphores")

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    flags = "--truth", flawed.truth, "--out", flawed.out, "--no-report", "--workers", 2
    assert (cli("audit", flawed.folder, *flags).code, len(started_early)) == (1, 1)


@pytest.mark.parametrize("module", audit_command._FOR_WORKERS)
def test_the_modules_that_workers_import_early_exist(module):
    assert importlib.util.find_spec(module)


def test_a_local_cluster(flawed):
    assert results(flawed, scheduler="local", workers=2) == results(flawed, workers=1)


def test_tiles_on_a_cluster(flawed, cluster):
    on_cluster = results(flawed, scheduler=cluster.scheduler.address, **CELLS)
    assert on_cluster == results(flawed, workers=1, **CELLS)


def test_only_the_changed_tiles_are_worked_out_again(flawed):
    results(flawed, resume=True, **CELLS)
    flawed.networks[2]["layers"][-1]["biases"][0] += 0.25
    record = flawed.save().audit(prove=True, resume=True, **CELLS)
    assert (record.run.reused.tiles, record.run.reused.reused_tiles) == (6, 4)
    assert without_run(flawed.out / "evidence.json") == results(flawed, **CELLS)


@pytest.fixture
def cluster():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(2, 1, host="127.0.0.1", dashboard_address=None) as local,
        Client(local) as client,
    ):
        yield client


def test_a_cluster_that_loses_a_worker(flawed, cluster):
    victims, killed = list(cluster.run(os.getpid).values())[:1], []

    def kill_one(stage, done, total):
        if stage == "Sweeping" and 0 < done < total and victims:
            killed.append(victims.pop())
            os.kill(killed[0], signal.SIGKILL)

    assert results(flawed, scheduler=cluster.scheduler.address, progress=kill_one) == results(
        flawed, workers=1
    )
    assert killed


def test_workers_check_that_they_see_the_same_files(flawed, cluster):
    def change_a_file(stage, done, total):
        if stage == "Hashing" and done == total:
            with (flawed.truth / "q2.h5").open("ab") as file:
                file.write(b"more")

    with pytest.raises(AuditError, match="a worker sees other contents"):
        flawed.audit(scheduler=cluster.scheduler.address, progress=change_a_file)


def test_workers_check_their_version():
    with pytest.raises(AuditError, match="Install the same"):
        executors._on_worker("0.0.1", len, [])


def test_a_file_that_changes_during_the_audit(flawed, monkeypatch):
    def touch_and_run(given, original=job.run_job):
        outcome = original(given)
        os.utime(flawed.truth / "q0.h5", (0, 0))
        return outcome

    monkeypatch.setattr(driver, "run_job", touch_and_run)
    with pytest.raises(AuditError, match="changed during the audit"):
        flawed.audit()


def test_each_byte_of_ground_truth_is_read_once(flawed, monkeypatch):
    read = []

    class Counting:
        def __init__(self, file):
            self.file, self.seek, self.close = file, file.seek, file.close

        def read(self, size):
            read.append(len(data := self.file.read(size)))
            return data

        def readinto(self, buffer):
            read.append(self.file.readinto(buffer))
            return read[-1]

    def counted(self, path, hashing, original=source.Stream.__init__):
        original(self, path, hashing)
        self._file = Counting(self._file)

    monkeypatch.setattr(source.Stream, "__init__", counted)
    record = flawed.audit()
    assert sum(read) == sum(file.size for file in record.files if file.role == "truth")


KILLED_MIDWAY = """
import sys, time
import safetynet_audit
from safetynet_audit.sweep.execution import driver
from safetynet_audit.sweep.planning import tiling
tiling.CHUNK_POINTS = driver.JOB_POINTS = 14
def stall(stage, done, total):
    if stage == "Sweeping" and done >= 5:
        print("stalled", flush=True)
        time.sleep(600)
safetynet_audit.audit(*sys.argv[1:], prove=True, resume=True, workers=1, progress=stall)
"""


def test_a_killed_run_goes_on(flawed):
    command = [sys.executable, "-c", KILLED_MIDWAY, flawed.folder, flawed.truth, flawed.out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "stalled\n"
        process.kill()
    assert not (flawed.out / "evidence.json").exists()
    reused = flawed.audit(prove=True, resume=True).run.reused
    assert 5 <= reused.reused_chunks < reused.chunks
    assert without_run(flawed.out / "evidence.json") == results(flawed, workers=1)


def edit_network(world):
    world.networks[1]["layers"][-1]["biases"][0] += 0.25


def edit_truth(world):
    world.q[1][0] = world.q[1][0, ::-1]
    world.save_truth()


@pytest.mark.parametrize(
    "change", [edit_network, edit_truth, lambda world: world.tables[1]["data"].pop()]
)
def test_only_the_changed_subsystem_is_swept_again(flawed, change):
    flawed.audit(prove=True)
    change(flawed)
    reused = flawed.save().audit(prove=True, resume=True).run.reused
    assert (reused.subsystems, reused.partly) == (["n0.jnet", "n2.jnet"], [])
    assert without_run(flawed.out / "evidence.json") == results(flawed)


@pytest.mark.parametrize(
    ("section", "setting"),
    [
        ("network", 'normalization = "none"'),
        ("network", 'activation = "tanh"'),
        ("truth", "tie_tolerance = 0"),
        ("truth", 'inputs = ["y", "x"]'),
    ],
)
def test_a_changed_profile_reuses_nothing(flawed, section, setting):
    flawed.audit()
    flawed.sections[section] += setting
    assert flawed.save().audit(resume=True).run.reused.reused_chunks == 0


def test_another_version_or_method_reuses_nothing(flawed, monkeypatch):
    flawed.audit()
    assert flawed.audit(resume=True, prove=True).run.reused.reused_chunks == 0
    monkeypatch.setattr("safetynet_audit.sweep.planning.plan.__version__", "99")
    assert flawed.audit(resume=True, prove=True).run.reused.reused_chunks == 0


def test_a_damaged_chunk_is_swept_again(flawed):
    expected, path = results(flawed), next((flawed.out / ".chunks").glob("[0-9a-f]*"))
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    assert Store(path.parent).get(path.name, ChunkResult) is None
    assert results(flawed, resume=True) == expected


def test_a_failed_run_leaves_no_passing_record(world, cli):
    assert cli(*world.audit_arguments()).code == 0
    passed = (world.out / "evidence.json").read_bytes()
    assert (
        cli("audit", world.folder, "--truth", world.root / "absent", "--out", world.out).code == 2
    )
    assert all(path.name.endswith((".superseded", ".chunks")) for path in world.out.iterdir())
    assert (world.out / "evidence.json.superseded").read_bytes() == passed
    assert cli(*world.audit_arguments("--no-report")).code == 0
    assert sorted(path.name for path in world.out.iterdir()) == [".chunks", "evidence.json"]


def test_two_runs_give_identical_records_wherever_the_files_lie(tmp_path):
    first, second = (World(tmp_path / name) for name in ("one", "two"))
    assert results(first) == results(second)


def test_renamed_advisories_reuse_nothing_of_a_csv_that_names_them(world):
    header, *rows = world.csv_rows()
    truth = world.write_csv([header, *([*row[:-1], ADVISORIES[row[-1]]] for row in rows)])
    assert world.audit(truth, resume=True).verdict == "pass"
    world.top = 'advisories = ["KEEP", "DOWN", "UP"]\n'
    assert world.save().audit(truth, resume=True).verdict == "fail"


def test_other_observations_reuse_nothing(world):
    header, first, *_ = world.csv_rows()
    right = world.write_csv([header, first], "right.csv")
    wrong = world.write_csv([header, [*first[:-1], (first[-1] + 1) % 3]], "wrong.csv")
    world.audit(resume=True)
    assert world.audit(resume=True, observed=right).sweep.observed.points == 1
    assert world.audit(resume=True, observed=wrong).sweep.observed.errors == 1


def test_resume_decodes_only_the_tables_that_changed(flawed, monkeypatch):
    flawed.tables[1]["data"].append(
        {"inputs": {"x": {"minimum": 1, "maximum": 3}}, "outputs": [1, 0, 0]}
    )
    expected, decodings = results(flawed.save()), []
    monkeypatch.setattr(decoded, "LEAST_BYTES", 0)
    monkeypatch.setattr(
        decoded, "decode_regular", lambda data: decodings.append(data) or decode_regular(data)
    )
    tables = len(flawed.tables)
    assert (results(flawed), len(decodings)) == (expected, tables)
    assert (results(flawed, resume=True), len(decodings)) == (expected, tables)
    del flawed.tables[0]["data"][0]
    changed = results(flawed.save(), resume=True)
    kept = list((flawed.out / ".chunks" / "tables").iterdir())
    assert (len(decodings), len(kept)) == (tables + 1, tables)
    assert changed == results(flawed) != expected


def test_resume_notices_ground_truth_in_another_order(world):
    world.audit()
    with h5py.File(world.truth / "q0.h5", "r+") as file:
        for name in ("X", "y"):
            file[name][:] = file[name][:][::-1]
    assert world.audit(resume=True).verdict == "pass"


def test_a_hash_that_was_started_early_is_of_the_file_as_it_is(tmp_path):
    (path := tmp_path / "truth").write_bytes(b"before")
    with Pool(1) as pool:
        pool.hash_of(path).result()
        path.write_bytes(b"afterwards")
        assert pool.hash_of(path).result() == hashlib.sha256(b"afterwards").hexdigest()
