import gc
import os
import shutil
import tarfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from releases import copy_of
from world import AXES, World

from safetynet_audit.cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# As in the command: the libraries' many objects make each collection slow.
gc.set_threshold(100_000)
# A fault in the tool then shows its traceback in the test's output.
os.environ["SAFETYNET_AUDIT_DEBUG"] = "1"


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Result(code, *capsys.readouterr())

    return invoke


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture
def advised_world(tmp_path):
    """Its subsystems are selected by the previous advisory."""
    return World(tmp_path, {"x": AXES["x"], "y": AXES["y"], "s_adv": [0, 1, 2]})


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).parent.parent


@pytest.fixture
def copy_package(repository):
    """Copies all that a wheel holds into a folder."""
    project = tomllib.loads((repository / "pyproject.toml").read_text())
    data = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]

    def copy(folder):
        for name in ("safetynet_audit", *data):
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(repository / name, folder / name, ignore=ignored)
        return folder

    return copy


@pytest.fixture(scope="session")
def shared():
    if not (folder := os.environ.get("SAFETYNET_AUDIT_SHARED")):
        pytest.skip("SAFETYNET_AUDIT_SHARED does not name the shared material")
    return Path(folder)


@pytest.fixture
def unpack(shared, tmp_path):
    def unpacked(name):
        with tarfile.open(shared / "bundles" / f"{name}.tar.xz") as archive:
            archive.extractall(tmp_path, filter="data")
        return tmp_path / name

    return unpacked


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of what a release stored, such as `release-1.1.0/passing`."""

    def enter(stored):
        monkeypatch.chdir(folder := copy_of(stored, tmp_path))
        return folder

    return enter


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if not (chromium := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a file. At the end, the page must have asked for nothing else, and raised nothing."""
    pages, noticed = [], []

    def open_page(path, **options):
        page = browser.new_page(**options)
        pages.append(page)
        own = path.as_uri(), "data:", "blob:"
        page.on(
            "request", lambda request: request.url.startswith(own) or noticed.append(request.url)
        )
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: noticed.append(what))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert noticed == []
