"""Validation against the project's JSON Schemas, with messages that say what to do."""

import json
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import Any

import jsonschema

from safetynet_audit.domain.errors import FormatError, brief
from safetynet_audit.domain.manifest import pointer
from safetynet_audit.formats.io.jsondoc import is_number
from safetynet_audit.formats.io.resources import resource

_LOWER, _UPPER = {"minimum", "exclusiveMinimum"}, {"maximum", "exclusiveMaximum"}
_STANDARD = jsonschema.Draft202012Validator


def is_selector(value: Any) -> bool:
    """A number, or a range with one lower and one upper bound."""
    if not isinstance(value, dict):
        return is_number(value)
    return (
        len(value) == 2
        and len(value.keys() & _LOWER) == len(value.keys() & _UPPER) == 1
        and all(map(is_number, value.values()))
    )


#: Parts that come by the thousand. jsonschema sees one only if this quick test does not pass it.
_QUICK: dict[str, Callable[[Any], bool]] = {
    "#/$defs/condition": lambda v: isinstance(v, dict) and all(map(is_selector, v.values())),
    "#/$defs/vector": lambda v: isinstance(v, list) and bool(v) and {*map(type, v)} <= {int, float},
}


def identity(value: Any) -> Hashable:
    """Equal for values that JSON Schema holds equal."""
    if isinstance(value, dict):
        return frozenset((key, identity(item)) for key, item in value.items())
    if isinstance(value, list):
        return tuple(map(identity, value))
    return (bool, value) if isinstance(value, bool) else value


def _unique_items(_: Any, wanted: bool, instance: Any, __: Any) -> Iterator[Exception]:
    # jsonschema's own compares each pair.
    if wanted and isinstance(instance, list):
        seen = set()
        for index, item in enumerate(map(identity, instance)):
            if item in seen:
                yield jsonschema.ValidationError("duplicate", path=[index])
            seen.add(item)


def _reference(validator: Any, target: str, instance: Any, schema: Any) -> Iterator[Exception]:
    if target not in _QUICK or not _QUICK[target](instance):
        yield from _STANDARD.VALIDATORS["$ref"](validator, target, instance, schema)


@cache
def _validator(name: str) -> Any:
    keywords = {"uniqueItems": _unique_items, "$ref": _reference}
    extended = jsonschema.validators.extend(_STANDARD, keywords)  # type: ignore[no-untyped-call]
    return extended(json.loads(resource("schemas", f"{name}.schema.json").read_text("utf-8")))


def violations(name: str, document: Any) -> list[FormatError]:
    """Every way in which the document departs from the named schema."""
    lacking: dict[tuple[Any, ...], dict[str, None]] = {}
    found: list[tuple[tuple[Any, ...], str, str]] = []
    for error in _validator(name).iter_errors(document):
        path = tuple(error.absolute_path)
        if missing := _missing(error):
            lacking.setdefault(path, {}).update(dict.fromkeys(missing))
        else:
            found.extend(_explain(error, path))
    for path, keys in lacking.items():
        names = ", ".join(f"`{key}`" for key in sorted(keys))
        found.append((path, f"{_subject(path)} lacks {names}", f"Add {names}."))
    return _collapse(list(dict.fromkeys(found)), document)


def _missing(error: Any) -> list[str]:
    if error.validator == "required":
        return [key for key in error.validator_value if key not in error.instance]
    if error.validator == "oneOf" and isinstance(error.instance, dict):
        options = [option["required"][0] for option in error.validator_value]
        return [] if error.instance.keys() & options else options[:1]
    return []


def _subject(path: tuple[Any, ...]) -> str:
    if not path:
        return "the document"
    if isinstance(path[-1], int):
        return f"an item of {_subject(path[:-1])}"
    return f"`{brief(path[-1], 60)}`"


def _explain(error: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], str, str]]:
    subject, wanted = _subject(path), error.validator_value
    if error.validator == "uniqueItems":
        # Its instance is the whole list, which must not be written out for each duplicate.
        yield path, f"{subject} is a duplicate of an earlier one", "Remove it."
        return
    actual = brief(json.dumps(error.instance, default=str, ensure_ascii=False), 60)
    match error.validator:
        case "additionalProperties":
            known = error.schema["properties"]
            for key in (key for key in error.instance if key not in known):
                yield (
                    (*path, key),
                    f"{subject} has the unknown key `{brief(key, 60)}`",
                    f"Remove it, or use one of: {', '.join(known)}.",
                )
        case "oneOf" if isinstance(error.instance, dict):
            both = " and ".join(f"`{option['required'][0]}`" for option in wanted)
            yield path, f"{subject} has both {both}", "Keep one of them."
        case "oneOf":
            pass  # Not an object, which `type` reports.
        case "anyOf":
            yield path, f"{subject} is {actual}", f"Write {error.schema['description']}."
        case "enum" | "const":
            allowed = wanted if error.validator == "enum" else [wanted]
            yield path, f"{subject} is {actual}", f"Write {' or '.join(map(json.dumps, allowed))}."
        case "type":
            yield (
                path,
                f"{subject} is {actual}, which is not of type {wanted}",
                "Correct the value.",
            )
        case "minItems" | "minLength" | "pattern":
            yield path, f"{subject} is empty", "Fill it in."
        case _:
            yield (
                path,
                f"{subject} is {actual}, against `{error.validator}: {wanted}`",
                "Correct the value.",
            )


def _collapse(found: list[tuple[tuple[Any, ...], str, str]], document: Any) -> list[FormatError]:
    """A departure that every item of a top-level list shares is reported once, at the list."""
    groups: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    for path, cause, remedy in found:
        groups.setdefault((path[:1], cause, remedy), []).append(path)
    errors = []
    for (top, cause, remedy), paths in groups.items():
        items = all(len(path) == 2 and isinstance(path[1], int) for path in paths)
        shared = items and len(paths) == len(document[top[0]]) > 1
        for path in [top] if shared else paths:
            errors.append(FormatError(cause, remedy, pointer=pointer(*path)))
    return errors
