"""The dossier's pictures, from the record alone."""

import base64
import math
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from safetynet_audit.domain.arrays import Array
from safetynet_audit.domain.decision import NONE
from safetynet_audit.record.model import Coverage, Record, Subject
from safetynet_audit.record.sweep_figures import MARGIN_DECADES, PolicySlice, Sweep
from safetynet_audit.report.canvas import canvas, label, png
from safetynet_audit.report.colours import BLUE, INK, ORANGE, PALETTE

_WIDTH = 7.0


def draw_all(record: Record) -> dict[str, Any]:
    """Data URIs by name. A picture for which the record has no data is left out."""
    subject, sweep = record.subject, record.sweep
    pictures: dict[str, Any] = {}
    if subject and subject.coverage:
        pictures["coverage"] = _coverage(subject.coverage)
        if sweep and sweep.subsystems:
            pictures["errors"] = _error_map(subject.coverage, sweep)
    if subject and sweep:
        pictures["slices"] = [(cut, _policy(cut, subject)) for cut in sweep.slices]
        if sweep.sampled_margins:
            pictures["margins"] = _margins(sweep)
    return pictures


def _uri(figure: Figure) -> str:
    return Markup("data:image/png;base64," + base64.b64encode(png(figure)).decode())


def _map_height(coverage: Coverage) -> float:
    return 0.75 + 0.36 * max(len(coverage.rows), 2)


def _map_axes(figure: Figure, coverage: Coverage) -> Axes:
    axes = figure.subplots()
    crowded = sum(map(len, coverage.x_labels)) > 90
    axes.set_xticks(
        np.arange(len(coverage.x_labels)) + 0.5,
        map(label, coverage.x_labels),
        rotation=40 * crowded,
    )
    axes.set_yticks(np.arange(len(coverage.y_labels)) + 0.5, map(label, coverage.y_labels))
    axes.set(xlim=(0, len(coverage.x_labels)), ylim=(0, len(coverage.y_labels)))
    axes.set(xlabel=label(coverage.x_input), ylabel=label(coverage.y_input or ""))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return axes


def _cell(
    axes: Axes, x: int, y: int, text: str, face: Any, ink: str = INK, hatch: str | None = None
) -> None:
    axes.add_patch(
        Rectangle((x, y), 1, 1, facecolor=face, edgecolor="white", hatch=hatch, linewidth=1.5)
    )
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1} if hatch else None
    size = 8 if axes.get_xlim()[1] <= 10 else 5.5
    axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=ink, size=size, bbox=backing)


def _coverage(coverage: Coverage) -> str:
    with canvas(_WIDTH, _map_height(coverage)) as figure:
        axes = _map_axes(figure, coverage)
        for y, row in enumerate(coverage.rows):
            for x, cell in enumerate(row):
                names = " ".join(f"N{number}" for number in cell.networks[:2]) + "…" * (
                    len(cell.networks) > 2
                )
                faults = ["gap"] * bool(cell.gap_points) + ["overlap"] * bool(cell.overlap_points)
                if faults:
                    face, hatch = (ORANGE, "///") if cell.gap_points else ("#CC79A7", "xxx")
                    _cell(
                        axes,
                        x,
                        y,
                        "\n".join(filter(None, (", ".join(faults).upper(), names))),
                        face,
                        hatch=hatch,
                    )
                else:
                    _cell(axes, x, y, names or "table", "#d6e6f2")
        return _uri(figure)


def _error_map(coverage: Coverage, sweep: Sweep) -> str:
    shares = [
        100 * subsystem.network_errors / max(subsystem.points, 1) for subsystem in sweep.subsystems
    ]
    scale, colours = Normalize(min(shares), max(shares)), colormaps["cividis_r"]
    with canvas(_WIDTH, _map_height(coverage)) as figure:
        axes = _map_axes(figure, coverage)
        for y, row in enumerate(coverage.rows):
            for x, cell in enumerate(row):
                if not cell.networks:
                    _cell(axes, x, y, "–", "#eeeeee")
                    continue
                subsystems = [sweep.subsystems[number] for number in cell.networks]
                share = max(shares[number] for number in cell.networks)
                if not share and all(
                    subsystem.unchecked_points == subsystem.points for subsystem in subsystems
                ):
                    _cell(axes, x, y, "unchecked", "#eeeeee")
                    continue
                mark = " ✗" * any(subsystem.residual_errors for subsystem in subsystems)
                mark += " !" * any(subsystem.unchecked_points for subsystem in subsystems)
                ink = "white" if scale(share) > 0.42 else "black"
                _cell(axes, x, y, f"{share:.2f} %{mark}", colours(scale(share)), ink)
        return _uri(figure)


def _decode(rows: list[str]) -> Array:
    return np.array([np.frombuffer(bytes.fromhex(row), np.uint8) for row in rows])


def _edges(values: Array) -> Array:
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def _policy(cut: PolicySlice, subject: Subject) -> str:
    """The inputs are drawn by grid step, since their values may be spaced very unevenly."""
    units = {item.id: item.unit for item in subject.inputs}
    polar = (
        units.get(cut.y_input) == "rad"
        and cut.x[0] >= 0
        and math.isclose(cut.y[-1] - cut.y[0], 2 * math.pi, rel_tol=0.05)
    )
    colours = ListedColormap([PALETTE[number % len(PALETTE)] for number in range(NONE)] + ["white"])
    planes = {
        "Ground truth": cut.truth,
        "Bare network": cut.bare_network,
        "Table entries": cut.table,
    }
    columns, rows = np.arange(len(cut.x)), np.arange(len(cut.y))
    wrong_y, wrong_x = np.nonzero(_decode(cut.wrong))
    with canvas(_WIDTH, 3.1) as figure:
        panels = figure.subplots(1, 3, subplot_kw={"polar": polar}, sharey=not polar)
        for axes, (title, plane) in zip(panels, planes.items(), strict=True):
            style = {"cmap": colours, "vmin": -0.5, "vmax": NONE + 0.5}
            ticks = columns[:: max(1, (len(columns) - 1) // 4)]
            if polar:
                axes.pcolormesh(
                    _edges(np.array(cut.y)), np.arange(len(cut.x) + 1), _decode(plane).T, **style
                )
                axes.set_theta_zero_location("N")
                axes.set_xticks(
                    np.radians([0, 90, 180, 270]), ["0°", "90°", "180°", "−90°"], size=6
                )
                axes.set_xlim(0, 2 * math.pi)
                axes.set_yticks(
                    ticks[1:] + 0.5,
                    [f"{cut.x[at]:g}" * (axes is panels[-1]) for at in ticks[1:]],
                    size=5.5,
                )
                axes.set_rlabel_position(165)
                axes.grid(linewidth=0.3)
                axes.plot(
                    np.array(cut.y)[wrong_y],
                    wrong_x + 0.5,
                    "kx",
                    markersize=4 if len(wrong_x) < 50 else 1.5,
                )
            else:
                axes.pcolormesh(columns, rows, _decode(plane), **style)
                axes.set_xticks(ticks, [f"{cut.x[at]:.5g}" for at in ticks], size=6)
                levels = rows[:: max(1, (len(rows) - 1) // 4)]
                axes.set_yticks(levels, [f"{cut.y[at]:.5g}" for at in levels], size=6)
                axes.set_xlabel(label(f"{cut.x_input} ({units.get(cut.x_input)})"))
                panels[0].set_ylabel(label(f"{cut.y_input} ({units.get(cut.y_input)})"))
                axes.plot(wrong_x, wrong_y, "kx", markersize=4 if len(wrong_x) < 50 else 1.5)
            axes.set_title(title)
        present = set(
            np.concatenate([_decode(plane).ravel() for plane in planes.values()]).tolist()
        )
        keys: list[Any] = [
            Patch(color=colours(n), label=label(name, 14))
            for n, name in enumerate(subject.advisories)
            if n in present
        ][:18]
        keys += [
            Line2D([], [], color="k", marker="x", linestyle="", label="residual error")
        ] * bool(len(wrong_x))
        figure.legend(handles=keys, loc="outside lower center", ncols=7, frameon=False)
        return _uri(figure)


def _margins(sweep: Sweep) -> str:
    bins = sweep.sampled_margins
    total = max(1, sum(margin.points for margin in bins))
    ends = {
        MARGIN_DECADES[0]: f"< 1e{MARGIN_DECADES[0] + 1}",
        MARGIN_DECADES[1]: f"≥ 1e{MARGIN_DECADES[1]}",
    }
    with canvas(_WIDTH, 2.1) as figure:
        axes = figure.subplots()
        bars = axes.bar(
            [margin.decade for margin in bins],
            [100 * margin.points / total for margin in bins],
            color=BLUE,
        )
        axes.bar_label(bars, [f"{margin.points:,}" for margin in bins], size=7)
        axes.set_xticks(
            [margin.decade for margin in bins],
            [ends.get(margin.decade, f"1e{margin.decade}") for margin in bins],
        )
        axes.set(
            xlabel="Margin between the two best outputs, from this value up to ten times it",
            ylabel="% of the sample",
        )
        axes.margins(y=0.15)
        return _uri(figure)
