"""The project's schemas, and its readers, against the published schemas."""

import json

import jsonschema
import pytest
from documents import mutated
from hypothesis import given, settings
from hypothesis import strategies as st
from world import World

from safetynet_audit.formats.io import schema
from safetynet_audit.formats.tables.snet import read_snet
from safetynet_audit.record import storage

PUBLISHED = {"manifest": "manifest", "snet": "safetynet", "jnet": "nnet"}


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("schemas"), {"x": [0, 1, 2], "mode": [0, 1]}, hidden=(2,))
    span = {"exclusiveMinimum": 0, "maximum": 1}
    world.manifest["luts"][0]["if"]["x"] = span
    world.tables[0]["data"] = [
        {"inputs": {"x": span}, "outputs": [1, 0, 0]},
        {"inputs": {"x": 2}, "outputs": [1, 0, 0]},
    ]
    return {
        "manifest": world.manifest,
        "snet": world.tables[0],
        "jnet": world.networks[0] | {"header": [], "symmetric": False},
    }


def validator(path):
    return jsonschema.Draft202012Validator(json.loads(path.read_text()))


@pytest.mark.parametrize("name", PUBLISHED)
@settings(max_examples=600)
@given(data=st.data())
def test_the_same_documents_are_accepted(shared, repository, documents, name, data):
    document = mutated(data, documents[name])
    expected = validator(
        shared / "public" / "standard-1.0.0" / f"{PUBLISHED[name]}.schema.json"
    ).is_valid(document)
    assert validator(repository / "schemas" / f"{name}.schema.json").is_valid(document) == expected
    assert (not schema.violations(name, document)) == expected


@settings(max_examples=600)
@given(data=st.data())
def test_the_fast_entry_reader_agrees_with_the_schema(repository, documents, data):
    entries = mutated(data, {"data": documents["snet"]["data"]}).get("data")
    text = json.dumps(documents["snet"] | {"data": entries})
    # An empty list is only a warning, and NaN and huge numbers are beyond a schema.
    if isinstance(entries, list) and entries and "NaN" not in text and "0" * 300 not in text:
        problems = []
        read_snet(text.encode(), "float32", 3, problems)
        assert (not problems) == validator(repository / "schemas" / "snet.schema.json").is_valid(
            json.loads(text)
        )


def test_all_schemas_are_valid(repository):
    paths = sorted((repository / "schemas").glob("*.json"))
    assert len(paths) >= 5
    for path in paths:
        jsonschema.Draft202012Validator.check_schema(json.loads(path.read_text()))


def test_records_conform_to_the_evidence_schema(world, repository):
    evidence = validator(repository / "schemas" / "evidence.schema.json")
    del world.tables[0]["data"][0]
    for record in (world.save().audit(prove=True, cross_check=True, resume=True), world.check()):
        evidence.validate(storage.as_plain(record))
    assert not evidence.is_valid(storage.as_plain(record) | {"verdict": "compliant"})
