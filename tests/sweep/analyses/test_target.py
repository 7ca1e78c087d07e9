"""S-004: the program that flies."""

import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from dossiers import matrix_csv
from targets import replying, target
from world import World, failing, finding

from safetynet_audit.objectives.consistency import contradictions
from safetynet_audit.sweep.analyses.target import trial


def status(record, *ids):
    return [objective.status for objective in record.objectives if objective.id in ids]


def basis(record, id):
    return next(objective.basis for objective in record.objectives if objective.id == id)


def test_a_sound_target_is_evidence(world):
    assert status(world.audit(), "IMP-06", "IMP-07") == ["no-evidence"] * 2
    record = world.audit(target=(command := target(world)))
    assert (record.verdict, record.findings, contradictions(record)) == ("pass", [], [])
    assert (record.target.points, record.target.wrong_points) == (70, 0)
    # Four places at two shares of 6 + 4 + 1 steps, and for three inputs at NaN and four beyond.
    # Then those that are off the grid in all inputs.
    probes = 4 * (2 * 11 + 3 * 5) + 200 + world.error_count
    assert (record.target.probes, record.target.wrong_probes) == (probes, 0)
    assert status(record, "IMP-06", "IMP-07", "IMP-08") == ["partial"] * 3
    assert record.target.command == command
    assert str(world.root / "target program.py") in [file.path for file in record.files]


def test_the_basis_of_each_row(world):
    header, row, *_ = world.csv_rows()
    observed = world.audit(observed=world.write_csv([header, row]))
    assert basis(observed, "IMP-11") == "run on the target at 1 of 70 points, as supplied"
    assert {basis(world.audit(), id) for id in ("IMP-06", "IMP-11", "LM-04")} == {"host only", None}
    proved = world.audit(prove=True)
    assert basis(proved, "IMP-09") == "proved for any IEEE 754 processor"
    assert basis(proved, "IMP-11").startswith("host only; the networks' arithmetic")
    run = matrix_csv(world.audit(target=target(world)), 2)
    assert run.count("run on the target at 70 of 70 points") == 8


@pytest.mark.parametrize("jobs", [1, 3])
def test_one_value_sent_to_the_wrong_network(tmp_path, monkeypatch, jobs):
    monkeypatch.setattr(trial, "_RUN_POINTS", 40)
    world = World(tmp_path, {"x": list(range(6)), "y": [0, 1, 2], "tau": [0, 15, 30, 60]})
    mistyped = replying("print(answer([*state[:2], 60 if state[2] == 15 else state[2]]))")
    record = world.audit(target=target(world, mistyped), target_jobs=jobs)
    wrong = [row for row in range(18) if world.best(3)[row] != world.best(1)[row]]
    found = finding(record, "S-004")
    assert (failing(record), found.count, record.target.wrong_points) == (
        {"S-004"},
        *[len(wrong)] * 2,
    )
    assert found.witness == world.point(1, wrong[0])
    assert [place.detail for place in found.locations] == [f"n1.jnet: {len(wrong)} points"]
    rows = csv.DictReader((world.out / "points.csv").read_text().splitlines())
    assert [
        (row["rule"], float(row["x"]), float(row["y"]), int(row["target"])) for row in rows
    ] == [("S-004", *world.states[row], world.best(3)[row]) for row in wrong]
    assert (status(record, "LM-10", "IMP-11"), contradictions(record)) == (
        ["supported", "failed"],
        [],
    )


def test_a_refused_grid_point_is_wrong(world):
    record = world.audit(
        target=target(world, replying("print(-1 if state[0] == 8 else answer(state))"))
    )
    assert (record.target.wrong_points, record.target.refused_points, record.exit_code) == (
        10,
        10,
        1,
    )


def test_an_advisory_that_ties_is_correct_and_a_near_miss_is_not(world):
    best = [world.best(n).tolist() for n in range(2)]
    for row, lost in ((0, 0), (1, 1e-10)):
        best[0][row] = (best[0][row] + 1) % 3
        world.q[0][row, best[0][row]] = world.q[0][row].max() - lost
    record = world.save_truth().audit(target=target(world, best=best))
    assert [example.point for example in finding(record, "S-004").examples] == [world.point(0, 1)]


@pytest.mark.parametrize(
    ("body", "end", "cause"),
    [
        (
            replying("print(answer(state), flush=True) if number < 9 else os.abort()"),
            "",
            "signal 6",
        ),
        (replying("print(answer(state)) if number < 9 else sys.exit(0)"), "", "too few"),
        (replying("print(answer(state)) if number else None"), "", "too few"),
        (replying("print(answer(state) if number < 9 else 'COC')"), "", "wrote `COC`"),
        (replying("print(answer(state) if number < 9 else 3)"), "", "wrote `3`"),
        (replying("print(end='0' * 100)"), "", "wrote `000"),
        (
            replying("print(answer(state), flush=True) if number < 9 else time.sleep(99)"),
            "",
            "stalled",
        ),
        ("while True: print('busy', file=sys.stderr)", "", "stalled"),
        ("", "print(0)", "more answers"),
        ("", "print(end='0')", "more answers"),
        ("", "sys.exit(3)", "status 3"),
        ("", "sys.stdout.flush(); os.close(1); time.sleep(99)", "still running"),
        (replying("print(answer([int(x) * 0 + x for x in state]))"), "", "status 1"),
    ],
)
def test_a_target_that_breaks_the_protocol_never_passes(world, body, end, cause):
    body = f"print('the last words', file=sys.stderr, flush=True)\n{body}"
    timeout = 0.5 if cause in ("stalled", "still running") else 30
    record = world.audit(target=target(world, body, end), target_timeout=timeout)
    message = finding(record, "S-004").message
    assert (record.exit_code, status(record, "IMP-11"), contradictions(record)) == (
        1,
        ["failed"],
        [],
    )
    assert cause in message
    assert any(words in message for words in ("the last words", "busy", "NaN to integer"))
    if "number < 9" in body and cause != "stalled":
        assert finding(record, "S-004").witness == world.point(0, 9)


def test_a_target_may_read_all_before_it_answers(tmp_path):
    world = World(
        tmp_path, {"x": list(range(200)), "y": list(range(100)), "mode": [0]}, hidden=(4,)
    )
    body = """
import io
sys.stdin = io.StringIO(sys.stdin.read())
def nearest(values, x):
    return math.ceil(x - 0.5)
def reply(number, state):
    print(end=f"{answer(state)}\\r\\n")
"""
    assert world.audit(target=target(world, body)).target.wrong_points == 0


@pytest.mark.parametrize(
    ("body", "partial", "words"),
    [
        (
            "def nearest(v, x): return max(n for n in range(len(v)) if v[n] <= x)",
            "LM-04",
            "quantise",
        ),
        (
            "def nearest(v, x): return min(n for n in range(len(v)) if v[n] >= x)",
            "LM-04",
            "quantise",
        ),
        (replying("print(-1 if math.isnan(sum(state)) else at(state))"), "IMP-10", "limits"),
        (replying("print(0 if math.isnan(state[1]) else answer(state))"), "IMP-10", "y=nan"),
    ],
)
def test_wrong_probes_are_a_warning(world, body, partial, words):
    record = world.audit(target=target(world, body))
    (warning,) = (each for each in record.findings if each.kind != "target-infinity")
    assert (record.verdict, warning.severity, words in warning.message) == ("pass", "warning", True)
    assert (record.target.wrong_points, record.target.wrong_probes) == (0, warning.count)
    assert status(record, "LM-04", "IMP-10") == [
        "partial" if partial == "LM-04" else "supported",
        "partial",
    ]
    assert contradictions(record) == []


@pytest.mark.parametrize("period", [2, 2.5])
def test_a_periodic_input_must_wrap(world, period):
    world.top += f"periodic = {{ y = {period} }}\n"
    world.save()
    assert world.audit(target=target(world)).target.wrong_limit_probes > 0
    wrapping = f"""
flat = answer
def answer(state):
    y = state[1] if abs(state[1]) <= 1 else (state[1] + {period / 2}) % {period} - {period / 2}
    return flat([state[0], y if math.isnan(y) else min(max(y, -1), 1), state[2]])
"""
    assert world.audit(target=target(world, wrapping)).target.wrong_probes == 0


def test_a_point_without_ground_truth_is_not_judged(world):
    header, *rows = world.csv_rows()
    record = world.audit(world.write_csv([header, *rows[1:]]), target=target(world))
    assert (record.target.points, record.rule("S-004").complete) == (69, False)


def test_resume_runs_the_target_again(world):
    assert world.audit(target=target(world), resume=True).verdict == "pass"
    record = world.audit(target=target(world, replying("print(0)")), resume=True)
    assert (record.run.reused.reused_chunks, record.verdict) == (2, "fail")


def test_a_file_that_changes_meanwhile_is_named(world):
    record = world.audit(target=target(world, "open(__file__, 'a').write('#')"))
    assert "changed while it ran" in finding(record, "S-004").message


def has_ended(path):
    for _ in range(200):
        pids = list(map(int, path.read_text().split()))
        try:
            if all(
                not psutil.pid_exists(p) or psutil.Process(p).status() == "zombie" for p in pids
            ):
                return bool(pids)
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.05)
    return False


def forking(world, detach=""):
    return f"""
child = os.fork()
if not child:
    {detach}
    time.sleep(99)
open({str(world.root / "pids")!r}, "a").write(f"{{os.getpid()}} {{child}} ")
"""


@pytest.mark.parametrize("detach", ["", "os.setsid()"])
def test_no_process_is_left_behind(world, detach):
    assert world.audit(target=target(world, forking(world, detach))).verdict == "pass"
    assert has_ended(world.root / "pids")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_target_does_not_outlive_the_audit(world, number):
    command, pids = target(world, forking(world) + "time.sleep(99)"), world.root / "pids"
    arguments = map(str, world.audit_arguments("--target", command))
    with subprocess.Popen(
        [sys.executable, "-m", "safetynet_audit", *arguments],
        # A test run in the background would hand on that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as audit:
        while audit.poll() is None and not (pids.exists() and pids.read_text()):
            time.sleep(0.02)
        os.kill(audit.pid, number)
    assert has_ended(pids)


@pytest.mark.parametrize("body", ["", replying("print(0)"), "sys.exit(1)"])
def test_a_replay_runs_only_the_verifiers_command(world, cli, body):
    ran = world.root / "ran"
    command = target(world, f"open({str(ran)!r}, 'a').close()\n{body}")
    world.audit(target=command)
    ran.unlink()
    verify = "verify", world.out, "--bundle", world.folder, "--truth", world.truth, "--replay"
    result = cli(*verify)
    assert (result.code, ran.exists(), "the target was not run" in result.out) == (0, False, True)
    result = cli(*verify, "--target", command)
    assert (result.code, ran.exists(), "not run" in result.out) == (0, True, False)
    assert cli(*verify[:-1], "--target", target(world, "# Another")).code == 1


@pytest.mark.parametrize(
    "forgery",
    [{"wrong_points": 0}, {"wrong_probes": 0}, {"points": 71}, {"failure": "crashed"}, None],
)
def test_a_targets_figures_must_follow_from_the_findings(world, cli, forgery):
    world.audit(target=target(world, replying("print(0)")))
    record = json.loads((world.out / "evidence.json").read_text())
    record["target"] = forgery and record["target"] | forgery
    (world.out / "evidence.json").write_text(json.dumps(record))
    assert cli("verify", world.out, "--bundle", world.folder).code == 1


def test_a_profile_cannot_name_a_target(world, cli):
    world.top += 'target = "true"\n'
    assert cli(*world.save().audit_arguments()).code == 2


def test_probes_lie_where_the_advisory_changes(tmp_path):
    """Even if that is so at one place in 300."""
    world = World(tmp_path, {"x": [0, 1], "y": list(range(300)), "mode": [0]}, hidden=(4,))
    world.q = [np.tile([1.0, 0, 0], (600, 1))]
    world.q[0][301] = [0, 1, 0]
    rounding_down = "def nearest(v, x): return int(x) if len(v) == 2 else math.ceil(x - 0.5)"
    assert world.save_truth().audit(target=target(world, rounding_down)).target.wrong_probes > 0


def test_probes_lie_beside_table_entries_and_off_the_grid_in_all_inputs(tmp_path):
    world = World(tmp_path, {"x": list(range(60)), "y": list(range(60)), "mode": [0]}, hidden=(4,))
    world.q = [np.eye(3)[world.network_advisories[0]]]
    world.q[0][1830] = np.roll(world.q[0][1830], 1)
    on_grid = "all(x.is_integer() for x in state)"
    bare = (
        f"{world.network_advisories[0][1830]} if [*map(round, state)] == [30, 30, 0] and not "
        f"{on_grid}"
    )
    several = "0 if sum(not x.is_integer() for x in state) > 1"
    for fault in (bare, several):
        body = replying(f"print(-1 if answer(state) < 0 else {fault} else answer(state))")
        assert world.hold_all().audit(target=target(world, body)).target.wrong_probes > 0


def test_an_excluded_limit_must_be_refused(world, cli):
    for document in (world.manifest, *world.tables):
        document["inputs"][0]["exclusiveMaximum"] = 9
        del document["inputs"][0]["maximum"]
    for comparison, wrong in (("<", 0), ("<=", 4)):
        body = replying(
            f"print(answer([8 if 8 < state[0] {comparison} 9 else state[0], *state[1:]]))"
        )
        assert world.save().audit(target=target(world, body)).target.wrong_probes == wrong
    assert cli("query", world.folder, "x=9", "y=0", "mode=0").code == 2


def test_a_pipe_that_no_shell_ran_is_named(world):
    assert (
        "without a shell"
        in finding(world.audit(target=f"{target(world)} | false"), "S-004").message
    )


def test_verify_and_diff_say_which_command_ran(world, cli):
    verify = "verify", world.out, "--bundle", world.folder, "--truth", world.truth, "--replay", "-q"
    world.audit()
    assert "the target was not run" in cli(*verify, "--target", "false").out
    world.audit(target=target(world))
    earlier = world.root / "earlier.json"
    earlier.write_bytes((world.out / "evidence.json").read_bytes())
    world.audit(target=f"{target(world)} --on-the-board")
    assert "another command" in cli(*verify, "--target", target(world)).out
    assert "target.command" in cli("diff", earlier, world.out).out


IMPLEMENTATION = "IMP-09", "IMP-10", "IMP-11", "IMP-12"


def test_a_target_that_answers_only_on_the_grid_supports_no_implementation_objective(world):
    body = replying("print(answer(state) if all(x in v for v, x in zip(AXES, state)) else -1)")
    record = world.audit(target=target(world, body))
    assert (record.verdict, status(record, *IMPLEMENTATION)) == ("pass", ["partial"] * 4)


@pytest.mark.parametrize(("on_infinity", "wrong"), [("print(0)", 12), ("sys.exit(3)", 24)])
def test_an_infinite_input_must_be_refused(world, on_infinity, wrong):
    body = replying(f"{on_infinity} if math.inf in state else print(answer(state))")
    record = world.audit(target=target(world, body))
    assert [(each.kind, each.severity) for each in record.findings] == [
        ("target-infinity", "warning")
    ]
    assert (record.target.wrong_infinite_probes, record.target.infinite_probes) == (wrong, 24)
    assert (status(record, *IMPLEMENTATION), contradictions(record)) == (["partial"] * 4, [])
