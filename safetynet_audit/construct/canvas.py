"""A figure for the study's plots."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure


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
