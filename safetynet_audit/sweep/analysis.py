"""The sweep's extension point (docs/architecture.md)."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import ClassVar, Self

import numpy as np

from safetynet_audit.domain.findings.finding import Assumption, FileHash, RuleResult
from safetynet_audit.domain.networks.predictor import Predictor
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.record.model import Record
from safetynet_audit.record.sweep_figures import Sweep
from safetynet_audit.rules.rule import Rule
from safetynet_audit.sweep.chunk_state import ChunkState, Inference
from safetynet_audit.sweep.planning.chunks import Chunk
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results.marks import Mark
from safetynet_audit.sweep.results.totals import Totals


@dataclass(frozen=True)
class Conclusion:
    """What one analysis adds to the record."""

    #: A result that is no finding belongs to the analysis's own rule.
    results: Iterable[RuleResult] = ()
    #: Each is known by its type (`results/figures.py`). None stands for one that was not made.
    figures: Iterable[object] = ()
    files: Sequence[FileHash] = ()
    assumptions: Sequence[Assumption] = ()
    #: Lists that it wrote beside the record, and more marks for points.csv than its class names.
    side_files: Sequence[FileHash] = ()
    listed: Sequence[Mark] = ()


@dataclass(frozen=True)
class Analysis:
    """One question that the sweep answers. A subclass overrides the steps that it needs.

    1. `prepare` reads its further inputs, once.
    2. `for_chunk` cuts them down to one chunk. The fields of what it returns go to the worker,
       and into the hash under which `--resume` keeps the chunk.
    3. `count_network` sees each network's advisories, and then `count` the compared chunk.
       They set marks, and add `Counts`.
    4. `conclude` turns the totals of all chunks into figures and findings.
    5. `summary` and `invariants` read those figures back from a record, of any release.
    """

    rule: ClassVar[Rule | None] = None
    #: The marks whose points go into points.csv, under that rule.
    listed: ClassVar[tuple[Mark, ...]] = ()
    #: Whether `conclude` only reads. Such neighbours in the list conclude side by side.
    only_reads: ClassVar[bool] = False

    @classmethod
    def prepare(cls, plan: Plan, pool: Pool) -> Self:
        return cls()

    def for_chunk(self, chunk: Chunk) -> Self:
        return self

    def count_network(self, state: ChunkState, inference: Inference) -> None:
        pass

    def count(self, state: ChunkState) -> None:
        pass

    def conclude(self, totals: Totals) -> Conclusion:
        raise NotImplementedError

    @staticmethod
    def summary(record: Record) -> Iterator[str]:
        """Yield its lines for the terminal."""
        yield from ()

    @staticmethod
    def invariants(record: Record, sweep: Sweep) -> dict[str, bool]:
        """Say whether each part of its figures agrees with the rest of the record."""
        return {}


def content(value: object) -> object:
    """An analysis, or a field of one, in a form whose `repr` leaves nothing out."""
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Predictor):
        return value.fingerprint
    if isinstance(value, dict):
        return content(list(value.items()))
    if isinstance(value, list | tuple):
        return [content(item) for item in value]
    if is_dataclass(value):
        return type(value).__name__, [content(getattr(value, f.name)) for f in fields(value)]
    return value
