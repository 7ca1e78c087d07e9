"""Which columns of a table hold a Safety Net's inputs, and which its advisories."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from safetynet_audit.domain.errors import FormatError, brief
from safetynet_audit.domain.grid.grid import Grid
from safetynet_audit.domain.networks.expression import Expression
from safetynet_audit.domain.networks.preprocessing import default_inputs
from safetynet_audit.formats.advisory_names import (
    advisory_meant,
    as_number,
    is_cost,
    named_by_numbers,
)
from safetynet_audit.formats.io.text import label
from safetynet_audit.formats.truth.cells import HEAD_LINES, Page
from safetynet_audit.formats.truth.csvtext import is_numeral
from safetynet_audit.formats.truth.csvunread import counts_rows, counts_visits, numbers_rows
from safetynet_audit.formats.truth.frames import Ambiguous, Frame, MapFrame, long_frame
from safetynet_audit.formats.truth.headings import (
    ROW_NUMBERS,
    headings_of,
    names_advisory,
    names_q_values,
    names_visits,
)
from safetynet_audit.formats.truth.layouts import (
    as_map,
    find_frame,
    frame_at,
    with_corner,
    with_index,
)
from safetynet_audit.formats.truth.registry import TruthFile
from safetynet_audit.formats.truth.source import Stream
from safetynet_audit.formats.value_names import value_of

_Columns = dict[int, Expression]


@dataclass(frozen=True)
class Reading:
    page: Page
    frame: Frame
    columns: _Columns
    outputs: tuple[int, ...]
    #: Whether `outputs` are Q-values, and not the one column of the advisory.
    q_columns: bool


def find_reading(file: TruthFile, pages: list[Page]) -> Reading:
    """Look for a header that names the inputs. Only without one are other layouts tried."""
    try:
        return _reading(file, *_headed_frame(file, pages))
    except Ambiguous:
        raise
    except FormatError as error:
        problem = error
    if not (found := find_frame(pages)):
        raise problem
    page, plain = found
    readings = []
    other = with_index(with_corner(plain))
    for frame in (as_map(page, plain), other if other is not plain or plain.form else None):
        try:
            readings += [_reading(file, page, frame)] if frame else []
        except Ambiguous:
            raise
        except FormatError as error:
            if frame and (not frame.has_header or (type(frame) is MapFrame and not frame.unnamed)):
                problem = error
    if len(readings) > 1:
        raise Ambiguous(
            "the table can be read as a map, and as one row for each point",
            "Name the inputs' columns as truth.columns in the profile: "
            + " or ".join(str([each.frame.labels[n] for n in each.columns]) for each in readings),
        )
    if not readings:
        raise problem
    return readings[0]


def sample_of(file: TruthFile, frame: Frame) -> list[list[str]]:
    """The first rows. A fault in one is left for the sweep to report."""
    rows = []
    try:
        with Stream(file.path, hashing=False) as stream:
            for _, row in itertools.islice(frame.rows(stream, 2), HEAD_LINES):
                rows.append(row)
    except FormatError:
        pass
    return rows


def _headed_frame(file: TruthFile, pages: list[Page]) -> tuple[Page, Frame]:
    candidates = [
        (line, page, tuple(map(label, page.headers[line - 1])))
        for line in range(1, len(pages[0].headers) + 1)
        for page in pages
    ]
    wanted, required = _wanted(file, {cell for _, _, cells in candidates for cell in cells})
    numeric = (
        line
        for line, _, cells in candidates
        if len(cells) > 1 and all(map(is_numeral, cells[: len(required)]))
    )
    first_row = next(numeric, 0)

    def fitness(candidate: tuple[int, Page, tuple[str, ...]]) -> tuple[int, int]:
        """A title may name the inputs too. The header is the last such line before the rows."""
        line, _, cells = candidate
        return len(wanted.keys() & cells), line if line < first_row else -line

    line, page, _ = max(candidates, key=fitness, default=(1, pages[0], ()))
    names = itertools.chain(file.bundle.advisories, *file.bundle.value_names.values())
    return page, frame_at(page, line, set(map(label, names)))


def _wanted(file: TruthFile, headings: set[str]) -> tuple[dict[str, Expression], list[str]]:
    """What each heading would hold, and the headings that a table must have."""
    grid, layout = file.bundle.grid, file.layout
    expressions = file.stated or default_inputs(grid, file.box, len(layout.columns or grid.ids))
    texts = layout.columns or [expression.text for expression in expressions or ()]
    headers = list(map(label, texts))
    if expressions is None or not len(expressions) == len(set(headers)) == len(headers):
        raise FormatError(
            "the profile's columns are not one distinct header for each of its inputs",
            "List what each of truth.columns holds as truth.inputs.",
        )
    wanted = dict(zip(headers, expressions, strict=True))
    if layout.columns or file.stated:
        return wanted, headers
    wanted = _as_headed(wanted, grid, headings)
    return wanted, [key for key, column in wanted.items() if column.text in grid.varying(file.box)]


def _as_headed(wanted: dict[str, Expression], grid: Grid, cells: set[str]) -> dict[str, Expression]:
    """A column that no input's id heads may be headed by its name."""
    headed: dict[str, Expression] = {}
    for key, column in wanted.items():
        item = grid.input(column.text)
        free = (cell for cell in headings_of(item.name, item.unit) if cell not in wanted | headed)
        by_name = key not in cells and item.name.strip()
        headed[next((cell for cell in free if cell in cells), key) if by_name else key] = column
    return headed


def _reading(file: TruthFile, page: Page, frame: Frame) -> Reading:
    sample = sample_of(file, frame)
    columns = _inputs(file, frame, sample)
    rest = [n for n in range(len(frame.header)) if n not in columns]
    if long := _long_reading(file, page, frame, columns, sample):
        return long
    names, q_columns = _output_names(file, frame, rest, sample)
    outputs = _positions(names, frame, "outputs")
    if shared := sorted(columns.keys() & outputs):
        raise FormatError(
            f"the column `{brief(frame.labels[shared[0]], 40)}` would be both an input and an "
            "advisory",
            "Rename the advisory, or correct truth.outputs in the profile.",
            line=frame.line,
        )
    return Reading(page, frame, columns, outputs, q_columns)


def _inputs(file: TruthFile, frame: Frame, sample: list[list[str]]) -> _Columns:
    header = frame.labels
    wanted, required = _wanted(file, set(header))
    present = [key for key in wanted if key in header or key in required] or list(wanted)
    if not frame.unnamed or file.layout.columns or set(present) <= set(header):
        at = _positions(present, frame, "columns")
        return {number: wanted[key] for number, key in zip(at, present, strict=True)}
    named = {header.index(key): column for key, column in wanted.items() if key in header}
    unplaced = [column for key, column in wanted.items() if key not in header]
    choices = [[n for n in frame.unnamed if n not in named]]
    count = len(file.bundle.advisories)
    if not frame.has_header:
        starts = range(1 + numbers_rows(sample, 0))
        spans = (range(start, len(header) - last) for start in starts for last in {1, count})
        choices = [[n for n in span if n not in named] for span in spans]
    elif type(frame) is not MapFrame and len(header) - len(named) - 1 not in (1, count):
        choices = []  # Another column may be the input, and this one only the rows' numbers.
    needed = {wanted[key].text for key in required if key not in header}
    choices = [free for free in choices if len(needed) <= len(free) <= len(unplaced)]
    placings = sorted(_placings(file, frame, choices, unplaced, needed), key=lambda each: -each[0])
    remedy = (
        f"List their columns, in the order of {brief(', '.join(c.text for c in wanted.values()))}, "
        f"as truth.columns in the profile. They are called: {brief(', '.join(header))}."
    )
    what = "the table does not name each input" if frame.has_header else "the file has no header"
    if not placings:
        raise FormatError(f"{what}, and its values do not show which column holds which", remedy)
    if len(placings) > 1 and placings[0][0] == placings[1][0]:
        raise Ambiguous(f"{what}, and its values fit the inputs in more than one order", remedy)
    order = [column.text for column in wanted.values()]
    return dict(sorted((named | placings[0][1]).items(), key=lambda p: order.index(p[1].text)))


def _placings(
    file: TruthFile,
    frame: Frame,
    choices: list[list[int]],
    inputs: list[Expression],
    needed: set[str],
) -> Iterator[tuple[float, _Columns]]:
    """Give each column of a choice the input whose values it has. A tie gives two placings."""
    seen: dict[int, set[str]] = {n: set() for free in choices for n in free}
    if not seen or not all(column.plain_input for column in inputs):
        return
    with Stream(file.path, hashing=False) as stream:
        for _, row in frame.rows(stream, max(seen) + 1):
            for number, cells in seen.items():
                cells.add(row[number])
    for free in choices:
        fits = np.array([[_fit(file, seen[n], each.text) for each in inputs] for n in free])
        best = fits.max(axis=1)
        placing = {n: inputs[at] for n, at in zip(free, fits.argmax(axis=1), strict=True)}
        placed = {column.text for column in placing.values()}
        if best.all() and (fits == best[:, None]).sum() > len(free):
            yield from [(float(best.min()), placing)] * 2
        elif best.all() and len(placed) == len(free) and needed <= placed:
            yield float(best.min()), placing


def _fit(file: TruthFile, cells: set[str], id: str) -> float:
    """The share of the cells' and the input's values that both have. One must hold the other."""
    grid, names = file.bundle.grid, file.bundle.value_names.get(id, {})
    numbers = (
        value_of(cell, names) if as_number(cell) is None else as_number(cell) for cell in cells
    )
    values = np.unique(np.array(list(numbers), float))
    if not len(values) or not np.isfinite(values).all():
        return 0
    indices = grid.input(id).match(values)
    shared, stray = len(set(indices[indices >= 0].tolist())), int((indices < 0).sum())
    extent = len(grid.input(id).values)
    return shared / (extent + stray) if shared == extent or not stray else 0


def _output_names(
    file: TruthFile, frame: Frame, rest: list[int], sample: list[list[str]]
) -> tuple[list[str], bool]:
    stated, header, advisories = file.layout.outputs, frame.labels, file.bundle.advisories
    if isinstance(stated, str):
        return [label(stated)], False
    if stated is not None:
        if len(stated) != len(advisories):
            raise FormatError(
                f"truth.outputs lists {len(stated)} columns for {len(advisories)} advisories",
                "List one Q-value column for each, or name the advisory's column alone.",
            )
        return [label(heading) for heading in stated], True
    numbers = range(len(advisories))
    spelled = list(map(label, advisories))
    if named_by_numbers(advisories) and not set(spelled) <= set(header):
        meant = {advisory_meant(heading, advisories): heading for heading in header}
        spelled = [meant.get(number, name) for number, name in enumerate(spelled)]
    for names in (spelled, [f"q{n}" for n in numbers], [f"q_{n}" for n in numbers]):
        if set(names) <= set(header):
            return names, True
    rest = [n for n in rest if header[n] not in ROW_NUMBERS] or rest
    if len(rest) > 1:
        rest = [n for n in rest if not _is_aside(frame, sample, n)]
    if len(rest) == 1 and not names_visits(header[rest[0]]):
        return [header[rest[0]]], False
    if "advisory" in header:
        return ["advisory"], False
    if names := _further_q_values(file, frame, rest, sample):
        return names, True
    actions = [header[n] for n in rest if names_advisory(header[n])]
    scores = [header[n] for n in rest if names_q_values(header[n])]
    if actions and scores:
        raise FormatError(
            f"the table has the columns `{brief(actions[0], 40)}` and `{brief(scores[0], 40)}`, "
            "but not one row for each state and advisory",
            "Remove the rows that repeat an advisory of a state. If each row holds the best "
            "advisory, name its column as truth.outputs in the profile.",
            line=frame.line,
        )
    return ["advisory"], False


def _is_aside(frame: Frame, sample: list[list[str]], column: int) -> bool:
    heading = frame.header[column]
    return counts_rows(heading, sample, column) or counts_visits(heading, sample, column)


def _further_q_values(
    file: TruthFile, frame: Frame, rest: list[int], sample: list[list[str]]
) -> list[str]:
    """The headings of Q-values that have a group's name, numbers or nothing above them."""
    advisories, headings = file.bundle.advisories, [frame.labels[n] for n in rest]
    if set(grouped := [f"q {label(name)}" for name in advisories]) <= set(headings):
        return grouped
    numbered = {n: heading for heading in headings if (n := as_number(heading)) is not None}
    for start in () if named_by_numbers(advisories) else (0, 1):
        if sorted(numbered) == [start + n for n in range(len(advisories))]:
            return [numbered[n] for n in sorted(numbered)]
        if len(numbered) > 1 and sorted(numbered) == [start + n for n in range(len(numbered))]:
            raise Ambiguous(
                f"the table has {len(numbered)} numbered columns of Q-values, and the Safety Net "
                f"has {len(advisories)} advisories",
                "Give one column for each advisory, or name the right ones as truth.outputs in "
                "the profile.",
            )
    if frame.has_header:
        return []
    cells = [{as_number(row[n]) for row in sample if n < len(row)} for n in rest]
    codes = [len(each) > 1 and each <= set(range(len(advisories))) for each in cells]
    if len(rest) != len(advisories) or (any(codes) and not set().union(*cells) <= {0, 1}):
        raise Ambiguous(
            "the file has no header, and the columns after the inputs are not plainly one "
            "advisory, or one Q-value for each",
            f"Name the right ones as truth.outputs in the profile, of: {', '.join(headings)}.",
        )
    return headings


def _long_reading(
    file: TruthFile, page: Page, frame: Frame, columns: _Columns, sample: list[list[str]]
) -> Reading | None:
    """The reading of a table that has a row for each state and advisory."""
    layout, header, advisories = file.layout, frame.labels, file.bundle.advisories
    rest = [n for n in range(len(header)) if n not in columns and header[n] not in ROW_NUMBERS]
    if layout.q_column is None and (len(rest) < 2 or isinstance(layout.outputs, tuple)):
        return None
    cells = {n: {row[n] for row in sample if n < len(row)} for n in rest}
    labelled = [n for n in rest if all(advisory_meant(c, advisories) is not None for c in cells[n])]
    labelled = [n for n in rest if names_advisory(header[n])] or [
        n for n in labelled if not names_q_values(header[n]) and not _is_aside(frame, sample, n)
    ]
    if isinstance(layout.outputs, str):
        labelled = list(_positions([label(layout.outputs)], frame, "outputs"))
    scored = [
        n
        for n in rest
        if n not in labelled
        and any(as_number(cell) is not None for cell in cells[n])
        and (names_q_values(header[n]) or not _is_aside(frame, sample, n))
    ]
    scored = [n for n in scored if names_q_values(header[n])] or scored
    if layout.q_column is not None:
        scored = list(_positions([label(layout.q_column)], frame, "q_column"))
        labelled = [n for n in labelled if n not in scored]
        if len(labelled) != 1 or columns.keys() & {*labelled, *scored}:
            raise FormatError(
                "truth.q_column needs a column of Q-values and one of advisories",
                "Name the advisories' column as truth.outputs in the profile.",
            )
    elif (
        len(labelled) != 1 or not scored or not _is_long(file, frame, columns, labelled[0], scored)
    ):
        return None
    elif len(scored) > 1 or (is_cost(header[scored[0]]) and not file.bundle.decision.lowest_wins):
        raise Ambiguous(
            "the table has a row for each state and advisory, and the value to maximise or "
            f"minimise may be in: {brief(', '.join(header[n] for n in scored))}",
            'Name its column as truth.q_column in the profile. For costs, set decision = "argmin".',
        )
    long = long_frame(frame, tuple(columns), labelled[0], scored[0], advisories)
    kept = {long.kept.index(n): column for n, column in columns.items()}
    return Reading(page, long, kept, long.outputs, True)


def _is_long(
    file: TruthFile, frame: Frame, columns: _Columns, advisory: int, scored: list[int]
) -> bool:
    """Whether most of the first states come again with other advisories, and not with the same."""
    if not all(column.plain_input for column in columns.values()):
        return False  # Several grid points may then share their coordinates.
    states: dict[tuple[str, ...], set[tuple[str, str]]] = defaultdict(set)
    try:
        with Stream(file.path, hashing=False) as stream:
            for _, row in frame.rows(stream, max(*columns, advisory, scored[0]) + 1):
                state = tuple(row[n] for n in columns)
                if state in states or len(states) < HEAD_LINES:
                    states[state].add((row[advisory], row[scored[0]]))
    except FormatError:
        pass  # The sweep meets the same error, and reports it.
    counts = [Counter(name for name, _ in pairs) for pairs in states.values()]
    several = sum(len(each) == each.total() > 1 for each in counts)
    # An input that the grid lacks also repeats the states, but has few values.
    values = {q for pairs in states.values() for _, q in pairs}
    varied = len(values) > max(map(len, states.values()), default=0)
    return 2 * several > len(states) and (varied or names_q_values(frame.labels[scored[0]]))


def _positions(names: list[str], frame: Frame, key: str) -> tuple[int, ...]:
    header = frame.labels
    for heading in names:
        if header.count(heading) != 1:
            subject = "the header has" if frame.has_header else "the file has no header, and so"
            raise FormatError(
                f"{subject} {'more than one' if heading in header else 'no'} column "
                f"`{brief(heading, 40)}` (it reads: {brief(', '.join(header))})",
                f"Name the file's columns as truth.{key} in the profile.",
                line=frame.line,
            )
    return tuple(header.index(heading) for heading in names)
