"""Remedies that both a rule's text and the sweep's findings give."""

MEND_ENTRIES = "Add or correct the table entries. `safetynet-audit repair` does that."
HARDEN = "Move these points into the tables. `safetynet-audit repair --harden` does that."
INSPECT_TARGET = (
    "Find where the target departs from the Safety Net: in its arithmetic, its selection or its "
    "tables."
)
EXPORT_AGAIN = "Export the network again. If the engines still differ, run `audit --prove`."
CHECK_FEEDING = "Check the network's inputs, normalisation and activation, or train it again."
