"""Draft a commented profile from what could be inferred."""

from collections.abc import Iterable
from pathlib import Path

from safetynet_audit.domain.bundle import Bundle
from safetynet_audit.domain.errors import FormatError
from safetynet_audit.formats import castrainer
from safetynet_audit.formats.io.folder import Folder
from safetynet_audit.formats.io.output import toml_value
from safetynet_audit.formats.truth.find import expand


def _setting(key: str, inferred: Iterable[object], otherwise: object, comment: str) -> str:
    """Set if all components agree on one value; else a commented example."""
    values = {toml_value(assumption) for assumption in inferred}
    line = f"{key} = {values.pop()}" if len(values) == 1 else f"# {key} = {toml_value(otherwise)}"
    return f"# {comment}\n{line}\n"


def draft_profile(bundle: Bundle, truth_files: str | None, departures: Iterable[str]) -> str:
    """`departures` are the rules that the bundle breaks. Their waivers are left to a person."""
    ids = list(bundle.grid.ids)
    named = bundle.has_named_advisories
    predictors = [network.predictor for network in bundle.networks if network.predictor]
    activations = [
        str(network.predictor.layers[0].activation)
        if network.activation_source == "the training info"
        else None
        for network in bundle.networks
        if network.predictor and network.component.format == "torch"
    ]
    # A likely name stays a comment: set, it would end the search in castrainer's subfolders.
    likely_files = _castrainer_files(bundle) or f"table_{{{ids[-1]}}}.h5"
    aliases = bundle.aliases
    parts = [
        "# The audit profile of this Safety Net. Every key is optional. Review what was inferred:\n"
        "# the results of an audit rest on it.\n",
        _setting(
            "decision", [], "argmax", "How outputs become an advisory: argmax, or argmin for costs."
        ),
        _setting(
            "advisories",
            [list(bundle.advisories)] * named,
            list(bundle.advisories),
            "One name for each output.",
        ),
        _setting(
            "periodic",
            [],
            [item.id for item in bundle.grid.inputs if item.unit == "rad"],
            "Inputs that wrap around.",
        ),
        "# Other names for inputs, in conditions and in truth.files: alias = input + "
        "offset.\n[aliases]\n"
        + "".join(
            f"{name} = {{ input = {toml_value(alias.input)}, offset = {alias.offset:g} }}\n"
            for name, alias in aliases.items()
        ),
        "[network]",
        _setting(
            "inputs",
            ([expression.text for expression in p.preprocessing.expressions] for p in predictors),
            ids,
            "What the networks take, inferred from their number alone. Arithmetic is allowed.",
        ),
        _setting(
            "activation",
            activations if all(activations) else [],
            "relu",
            "For state dicts, which do not store it. If nothing states it, ReLU is a guess.",
        ),
        _setting(
            "normalization",
            [],
            "grid",
            "embedded, truth, grid or none. By default the network's own, else the ground truth's.",
        ),
        "[truth]",
        _setting(
            "files",
            [truth_files] * bool(truth_files),
            likely_files,
            "The ground truth's files, under --truth.",
        ),
        _setting("inputs", [], ids, "What its columns hold, if not the manifest's inputs."),
        *(
            f"# The bundle breaks {rule}. To accept that, give the reason:\n# [[waivers]]\n# "
            f'rule = "{rule}"\n# reason = ""\n'
            for rule in departures
        ),
    ]
    return "\n".join(parts)


def _castrainer_files(bundle: Bundle) -> str | None:
    """The known file names that divide the grid as the networks do."""
    for template in castrainer.TRUTH_FILES:
        try:
            _, files = expand(
                template, bundle.grid, castrainer.ALIASES | bundle.aliases, Folder(Path())
            )
        except FormatError:
            continue
        if {box for _, box in files} == {network.box for network in bundle.networks}:
            return template
    return None
