"""SARIF and JUnit as the systems that read them ask."""

import json
from xml.etree import ElementTree

import pytest

#: The attributes that Jenkins' junit-10.xsd requires, and those that it allows besides.
JUNIT_10 = {
    "testsuites": ("", "name time tests failures errors"),
    "testsuite": (
        "name tests failures errors",
        "group time skipped timestamp hostname id package file log url",
    ),
    "testcase": ("name", "time classname group"),
    **dict.fromkeys(("failure", "error", "skipped"), ("", "type message")),
    "system-out": ("", ""),
}


@pytest.fixture
def output(world, cli):
    """With a waived error, an error, and a bundle that cannot be audited."""
    world.tables[0]["datatype"] = "float64"
    world.manifest["networks"].pop()
    world.waive("G-002")
    return lambda format: cli("check", world.folder, world.root / "gone", "--format", format).out


def test_sarif_suits_github(output):
    results = json.loads(output("sarif"))["runs"][0]["results"]
    kinds = {result["ruleId"]: (result["level"], len(result["suppressions"])) for result in results}
    assert kinds == {"G-007": ("error", 0), "G-002": ("note", 1)}
    hashes = {result["partialFingerprints"]["primaryLocationLineHash"] for result in results}
    assert len(hashes) == len(results)


def test_junit_suits_jenkins(output):
    elements = list(ElementTree.fromstring(output("junit")).iter())
    assert {element.tag for element in elements} == set(JUNIT_10)
    for element in elements:
        required, allowed = map(str.split, JUNIT_10[element.tag])
        assert set(required) <= set(element.attrib) <= {*required, *allowed}
