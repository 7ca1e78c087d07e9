"""Three users' work from start to end, by the commands alone."""

import itertools
import json
import shlex
import shutil

from repositories import commit_all


def test_an_engineer_builds_from_her_spreadsheet(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    rows = ["Braking policy;;;", "Speed (m/s);Gap (m);Surface;Action"]
    for surface, speed, gap in itertools.product(("dry", "ice"), (0.5, 2.5, 7.25), (1.5, 10, 30)):
        action = "BRAKE" if speed * (4 if surface == "ice" else 1) > gap else "HOLD"
        rows.append(f"{speed};{gap};{surface};{action}".replace(".", ","))
    (tmp_path / "brakes.csv").write_text("\r\n".join(rows), "utf-8-sig")
    _, *build = shlex.split(cli("init", "brakes.csv").out.rpartition("run: ")[2])
    assert cli(*build, "--epochs", 5, "--workers", 1).code == 0
    audit = cli(
        "audit",
        "bundle",
        "--truth",
        "brakes.csv",
        "--out",
        "out",
        "--no-report",
        "--fail-on",
        "warning",
    )
    assert (audit.code, "18 of 18 grid points" in audit.out) == (0, True)
    assert (
        json.loads((tmp_path / "out" / "evidence.json").read_text())["subject"]["function"]
        == "Braking policy"
    )
    for surface, action in (("dry", "HOLD"), ("ice", "BRAKE")):
        assert cli("query", "bundle", "speed=7", "gap=11", f"surface={surface}").out.startswith(
            action
        )


def test_an_auditor_finds_out_why_a_point_fails(world, cli):
    del world.tables[0]["data"][0]
    audit = cli(*world.save().audit_arguments())
    witness = audit.out.partition("= witness: ")[2].partition("\n")[0]
    why = cli("query", world.folder, "--truth", world.truth, *witness.split()).out
    assert (audit.code, "t0.json has no entry" in why, "the advisory is WRONG" in why) == (
        1,
        True,
        True,
    )
    assert (
        cli("explore", world.folder, "--truth", world.truth, "--out", world.root / "a.html").code
        == 0
    )
    assert "1 residual error" in (world.root / "a.html").read_text()
    sent = shutil.copy(world.out / "dossier.pdf", world.root)
    verified = cli("verify", sent, "--bundle", world.folder, "--truth", world.truth, "--replay")
    assert verified.out.endswith("\nVERIFIED: a record with the verdict fail\n")


def test_a_maintainer_adopts_the_gate(world, cli, monkeypatch):
    monkeypatch.chdir(world.root)
    world.tables[0]["datatype"] = "float64"
    world.save()
    assert cli("check", "bundle", "--format", "json", "--output", "baseline.json").code == 1
    commit_all(world.root)

    def gates():
        world.save()
        diff = cli("diff", "--base", "main", "bundle", "--fail-on-change", "--format", "markdown")
        return cli("check", "bundle", "--baseline", "baseline.json").code, diff.code

    assert gates() == (0, 0)
    del world.tables[1]["data"][0]
    assert gates() == (0, 1)
    world.tables[1]["datatype"] = "float64"
    assert gates() == (1, 1)
