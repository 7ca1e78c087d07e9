"""Sweep every chunk of a plan, and add up the results."""

import math
from collections.abc import Sequence
from dataclasses import replace

from safetynet_audit.domain.errors import AuditError
from safetynet_audit.formats.io.store import Store
from safetynet_audit.parallel.workers import Pool
from safetynet_audit.sweep.analysis import Analysis
from safetynet_audit.sweep.execution.driver import drive
from safetynet_audit.sweep.planning.plan import Plan
from safetynet_audit.sweep.results.marks import MISSING
from safetynet_audit.sweep.results.totals import Totals, add_up

#: A stated range this close to the real max - min is that, but for its rounding.
_SAME_SPAN = 1e-6


def run_sweep(plan: Plan, analyses: Sequence[Analysis], pool: Pool, store: Store) -> Totals:
    ties = plan.bundle.profile.ties(plan.truth.q_span())
    totals = add_up(drive(plan, analyses, pool, store, ties), pool)
    kept = set(totals.finished.names.values())
    real = replace(ties, span=totals.high - totals.low)
    misstated = real.span > 0 and not math.isclose(real.span, ties.span, rel_tol=_SAME_SPAN)
    # A part of the grid does not show the Q-values' max - min.
    misstated &= plan.region == plan.bundle.grid.box
    if misstated and not totals.greatest_tie <= real.tolerance < totals.least_error:
        # The range that the files state is not their max - min, and a result hangs on it.
        totals = add_up(drive(plan, analyses, pool, store, real), pool)
    elif misstated:
        totals.finished.ties = real
    store.keep_only(kept | set(totals.finished.names.values()))
    if totals.marks[MISSING] == totals.points:
        raise AuditError(
            f"{plan.truth.sources[0].path}: no row gives a grid point its ground truth. Check "
            "that it is the ground truth of this Safety Net, and truth.inputs in the profile."
        )
    return totals
