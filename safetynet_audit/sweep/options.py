"""The choices of one sweep."""

from dataclasses import dataclass

ENGINES = ("numpy", "torch", "onnxruntime")


@dataclass(frozen=True)
class Method:
    """What is evaluated, and how. All of it bears on the results."""

    engine: str = "numpy"
    #: Evaluate every neuron, also those that are proved inactive.
    plain: bool = False
    prove: bool = False
    cross_check: bool = False
