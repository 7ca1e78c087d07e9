"""Texts that the rules, the sweep's findings and the views all give."""

MEND_ENTRIES = "Add or correct the table entries. `safetynet-audit repair` does that."
HARDEN = "Move these points into the tables. `safetynet-audit repair --harden` does that."
INSPECT_TARGET = (
    "Find where the target departs from the Safety Net: in its arithmetic, its selection or its "
    "tables."
)
EXPORT_AGAIN = "Export the network again. If the engines still differ, run `audit --prove`."
CHECK_FEEDING = "Check the network's inputs, normalisation and activation, or train it again."

#: The rounding proof's condition that is the easiest to miss. It goes wherever the result does.
PROOF_CONDITION = (
    "the proof holds only if inputs are derived and normalised in float64 and rounded once, or "
    "read from a table of such values"
)
