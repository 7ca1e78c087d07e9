"""Drawing that all pictures share."""

import hashlib
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import matplotlib
from matplotlib.figure import Figure

from safetynet_audit.domain.errors import brief
from safetynet_audit.formats.io.output import printable


def label(text: object, length: int = 48) -> str:
    return printable(brief(text, length))


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """In inches. Dollar signs in a bundle's text stay dollar signs."""
    settings = {
        "text.parse_math": False,
        "font.size": 8,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    # A missing glyph or a crowded layout is no reason to write to the user's terminal.
    with matplotlib.rc_context(), warnings.catch_warnings(action="ignore"):
        # A user's own style would make the same record give other pictures.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(settings)  # type: ignore[arg-type]
        yield Figure(figsize=(width, height), layout="constrained")


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=170, metadata={"Software": None})
    return content.getvalue()


@cache
def drawing_hash() -> str:
    """Of a fixed picture, which changes with whatever would change the dossier's pictures."""
    with canvas(1, 1) as figure:
        axes = figure.subplots()
        axes.set_axis_off()
        axes.text(0, 0, "Az 0.9 % ✗", rotation=40)
        axes.plot([0, 1], "kx-")
        return hashlib.sha256(matplotlib.__version__.encode() + png(figure)).hexdigest()[:12]
