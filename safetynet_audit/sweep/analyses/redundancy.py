"""Table entries at all of whose points the network is correct anyway."""

import numpy as np

from safetynet_audit.domain.networks.decision import NONE
from safetynet_audit.sweep.analysis import Analysis, Conclusion
from safetynet_audit.sweep.results import marks
from safetynet_audit.sweep.results.figures import RedundantEntries
from safetynet_audit.sweep.results.totals import Totals


class RedundancyAnalysis(Analysis):
    only_reads = True

    def conclude(self, totals: Totals) -> Conclusion:
        tables = totals.bundle.tables
        needed = [np.zeros(member.file.entries if member.file else 0, bool) for member in tables]
        for number, chunk in enumerate(totals.plan.chunks):
            planes = totals.finished.planes(number, [marks.NETWORK_WRONG])
            # Also where no network answers, or where nothing can be told.
            needs_entry = planes.marked(marks.NETWORK_WRONG)
            needs_entry |= (planes.network == NONE) | (planes.truth == NONE)
            for part in chunk.tables:
                for positions, entries in part.table.within(chunk.box) if part.table else ():
                    needed[part.number][entries[needs_entry[positions]]] = True
        count = sum(
            int(np.count_nonzero(~mask)) - sum(map(len, member.usable.unplaced.values()))
            for member, mask in zip(tables, needed, strict=True)
            if member.usable
        )
        return Conclusion(figures=[RedundantEntries(count)])
