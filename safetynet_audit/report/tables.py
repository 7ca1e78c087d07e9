"""The trace matrix and the findings as CSV."""

from safetynet_audit.domain.finding import Location, describe_point
from safetynet_audit.formats.io.output import csv_row
from safetynet_audit.objectives.trace import results_behind, trace_graph
from safetynet_audit.record.model import CheckResult, Objective, Record

# Without it, spreadsheets read UTF-8 as a legacy code page.
_BOM = "\ufeff"


def matrix_rows(record: Record) -> list[tuple[Objective, list[CheckResult]]]:
    graph = trace_graph(record)
    return [
        (objective, results_behind(graph, ("objective", objective.id)))
        for objective in record.objectives
    ]


def matrix_csv(record: Record, easa_issue: int) -> str:
    issue_03 = easa_issue == 3
    header = [
        "id",
        "status",
        "group",
        "asks_for",
        "evidence",
        "waived_rules",
        "left_to_the_applicant",
    ]
    lines = [csv_row(header + ["issue_03_provisional"] * issue_03)]
    for objective, results in matrix_rows(record):
        evidence = " | ".join(f"{result.state}: {result.figures}" for result in results)
        cells = [
            objective.id,
            objective.status,
            objective.group,
            objective.asks,
            evidence,
            " ".join(objective.waived_rules),
            objective.applicant,
        ]
        lines.append(csv_row(cells + [" ".join(objective.issue_03)] * issue_03))
    return _BOM + "".join(lines)


def findings_csv(record: Record) -> str:
    """One row for each location."""
    lines = [
        csv_row(
            [
                "rule",
                "severity",
                "waived",
                "file",
                "line",
                "pointer",
                "detail",
                "message",
                "count",
                "witness",
                "remedy",
            ]
        )
    ]
    for finding in record.findings:
        witness = describe_point(finding.witness or {})
        lines += [
            csv_row(
                [
                    finding.rule,
                    finding.severity,
                    finding.waiver_reason,
                    at.file,
                    at.line,
                    at.pointer,
                    at.detail,
                    finding.message,
                    finding.count,
                    witness,
                    finding.remedy,
                ]
            )
            for at in finding.locations or [Location("")]
        ]
    return _BOM + "".join(lines)
