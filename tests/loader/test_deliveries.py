"""A bundle as an archive, and what else lies around in a delivery."""

import hashlib
import io
import json
import shutil
import tarfile
import tempfile
import zipfile

import pytest
from world import World

import safetynet_audit
from safetynet_audit import AuditError
from safetynet_audit.domain import limits


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def packed(world, kind="zip", name="release"):
    return shutil.make_archive(str(world.root / name), kind, world.root, "bundle")


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_gives_its_folders_record_and_its_own_hash(world, scratch, kind):
    path, plain = packed(world, kind), world.audit()
    record = safetynet_audit.audit(path, world.truth)
    assert (record.sweep, record.files[1:]) == (plain.sweep, plain.files)
    assert record.files[0].sha256 == hashlib.sha256((world.root / path).read_bytes()).hexdigest()
    assert list(scratch.iterdir()) == []


def test_every_command_takes_one(world, cli, scratch):
    path, truth, root = packed(world), ("--truth", world.truth), world.root
    commands = [
        ("check", path),
        ("audit", path, *truth, "--out", world.out, "--no-report"),
        ("verify", world.out, "--bundle", path, *truth, "--replay"),
        ("verify", world.out, "--bundle", world.folder, *truth, "--replay"),
        ("diff", path, world.folder, "--advisories"),
        ("query", path, "x=0", "y=0", "mode=0"),
        ("repair", path, *truth, "--out", root / "repaired"),
        ("pack", path, "--out", root / "packed"),
        ("init", path),
    ]
    results = [cli(*command) for command in commands]
    assert [result.code for result in results] == [0] * len(commands)
    assert "release.zip/bundle/net.json" in results[0].out
    assert not any(str(scratch) in result.out + result.err for result in results)
    assert (root / "release.zip.bundle.audit.toml").is_file()
    assert cli("check", path, "--output", path).code == 2
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("later.txt", "")
    assert "changed: release.zip" in cli("verify", world.out, "--bundle", path).out


@pytest.mark.parametrize("folder", ["inner", ".v2", "._v2", "__MACOSX/v2"])
def test_a_second_bundle_in_an_archive_is_not_passed_over(world, cli, folder):
    broken = World(world.folder / folder)
    broken.manifest["networks"].pop()
    broken.save()
    path = shutil.make_archive(str(world.root / "release"), "zip", world.folder)
    assert cli("check", path).code == 1


def test_each_bundle_of_an_archive_verifies(world, cli):
    inner = World(world.root / "inner", seed=2)
    shutil.copytree(inner.folder, world.folder / "v2")
    path = shutil.make_archive(str(world.root / "release"), "zip", world.folder)
    cli("audit", path, "--truth", world.truth, "--out", world.out, "--no-report")
    assert [cli("verify", world.out / name, "--bundle", path).code for name in (".", "v2")] == [
        0,
        0,
    ]


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_two_archives_in_one_file_are_refused(world, kind):
    path = world.root / packed(world, kind)
    path.write_bytes(path.read_bytes() * 2)
    with pytest.raises(AuditError, match=r"stands before it|more follows"):
        safetynet_audit.check(path)


def test_an_entry_with_a_second_name_is_refused(world):
    path, info = packed(world), zipfile.ZipInfo("notes.txt")
    info.extra = b"up\x13\0\1\0\0\0\0bundle/n0.jnet"
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(info, "{}")
    with pytest.raises(AuditError, match="second name"):
        safetynet_audit.check(path)


def tar_with(world, *entries):
    with tarfile.open(world.root / "release.tar", "w") as archive:
        archive.add(world.folder, ".")
        for name, kind, target in entries:
            info = tarfile.TarInfo(name)
            info.type, info.linkname = kind, target
            archive.addfile(info, io.BytesIO())
    return world.root / "release.tar"


FILE, LINK = tarfile.REGTYPE, tarfile.SYMTYPE


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([("../escaped", FILE, "")], "leads out"),
        ([("a\\..\\..\\escaped", FILE, "")], "leads out"),
        ([("link", LINK, "../escaped")], "leads out"),
        ([("link", tarfile.LNKTYPE, "../escaped")], "leads out"),
        ([("a/up", LINK, ".."), ("link", LINK, "a/up/..")], "leads out"),
        ([("a/up", LINK, ".."), ("b", LINK, "a/up/.."), ("b/escaped", LINK, "x")], "leads out"),
        ([("pipe", tarfile.FIFOTYPE, "")], "a device or a pipe"),
        ([("T0.json", FILE, "")], "two entries have the name `T0.json`"),
        ([("t0.json", FILE, "")], "two entries have the name `t0.json`"),
        ([("t0.json", LINK, "t1.json")], "two entries have the name `t0.json`"),
    ],
)
def test_nothing_leads_out(world, scratch, entries, cause):
    with pytest.raises(AuditError, match=f"release.tar: .*{cause}"):
        safetynet_audit.check(tar_with(world, *entries))
    assert list(scratch.iterdir()) == []


def test_an_absolute_path_is_refused(world):
    with pytest.raises(AuditError, match="leads out"):
        safetynet_audit.check(tar_with(world, (str(world.root / "escaped"), FILE, "")))
    assert not (world.root / "escaped").exists()


@pytest.mark.parametrize("kind", [LINK, tarfile.LNKTYPE])
def test_a_link_inside_is_followed(world, kind):
    (world.folder / "t0.json").rename(world.folder / "kept.dat")
    assert safetynet_audit.check(tar_with(world, ("t0.json", kind, "kept.dat"))).verdict == "pass"


@pytest.mark.parametrize(
    ("limit", "value"), [("ARCHIVE_ENTRIES", 3), ("unpacked_bytes", lambda _: 999)]
)
def test_the_limits(world, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(AuditError, match=r"release\.zip: .*past the limit"):
        safetynet_audit.check(packed(world))


@pytest.mark.parametrize("kind", ["zip", "gztar", "xztar"])
def test_a_truncated_archive_is_named(world, kind):
    path = world.root / packed(world, kind)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(AuditError, match=r"release.*cannot be read"):
        safetynet_audit.check(path)


@pytest.mark.parametrize("as_archive", [False, True])
def test_a_manifest_named_like_a_leftover_is_checked(world, cli, as_archive):
    broken = world.manifest | {"networks": world.manifest["networks"][:1]}
    (world.folder / "._second.json").write_text(json.dumps(broken))
    result = cli("check", world.root / packed(world, "zip") if as_archive else world.folder)
    assert (result.code, "._second.json" in result.out) == (1, True)


def test_leftovers_in_an_archive_change_nothing(world, cli):
    path = world.root / packed(world, "zip")
    with zipfile.ZipFile(path, "a") as archive:
        for name in ("__MACOSX/._bundle", "__MACOSX/bundle/._net.json", "bundle/._n0.jnet"):
            archive.writestr(name, b"\0\5\x16\7\0\2\0\0Mac OS X")
    assert cli("check", path, "--fail-on", "warning").code == 0


def test_leftovers_are_no_bundles(world):
    for name in ("__MACOSX/bundle/._net.json", "bundle/._t0.json", "lightning_logs/v0/last.ckpt"):
        (world.root / name).parent.mkdir(parents=True, exist_ok=True)
        (world.root / name).write_bytes(b'\0\5\x16\7 "datatype"')
    assert safetynet_audit.check(world.root).verdict == "pass"
    World(world.root / "lightning_logs" / "hidden")
    with pytest.raises(AuditError, match="2 manifests"):
        safetynet_audit.check(world.root)
