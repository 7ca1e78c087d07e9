"""JSON documents with one thing changed, drawn by Hypothesis."""

import json

from hypothesis import strategies as st

SCALARS = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        1,
        2.5,
        1e308,
        -1e308,
        1e-320,
        10**400,
        float("nan"),
        "",
        "x",
        "mode",
        "\ud800",
        "a\0",
        "../x",
        "f16",
        "i64",
        "onnx",
    ]
)
KEYS = st.sampled_from(
    [
        "x",
        "minimum",
        "maximum",
        "exclusiveMinimum",
        "stride",
        "inputs",
        "outputs",
        "file",
        "",
        "\ud800",
        "input_0",
    ]
)


VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=4,
)


def mutated(data, document):
    """The document with one value replaced, added or removed."""
    document = node = json.loads(json.dumps(document))
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 4))):
            break
        node = node[key]
    action = data.draw(st.integers(0, 5))
    if action == 0:
        del node[key]
    elif action == 1 and isinstance(node, list):
        node.append(node[key])
    else:
        node[data.draw(KEYS) if action == 1 else key] = data.draw(VALUES)
    return document
