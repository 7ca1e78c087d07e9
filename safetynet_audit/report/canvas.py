"""Drawing that all pictures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

from safetynet_audit.domain.errors import brief
from safetynet_audit.formats.output import printable

#: Paul Tol's muted scheme, which stays distinct with colour blindness. The first is for "no alert".
PALETTE = (
    "#DDDDDD",
    "#88CCEE",
    "#DDCC77",
    "#332288",
    "#CC6677",
    "#44AA99",
    "#882255",
    "#117733",
    "#AA4499",
    "#999933",
)
BLUE, ORANGE, INK = "#0072B2", "#E69F00", "#1b2733"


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
    with matplotlib.rc_context(settings), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        yield Figure(figsize=(width, height), layout="constrained")


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=170, metadata={"Software": None})
    return content.getvalue()
