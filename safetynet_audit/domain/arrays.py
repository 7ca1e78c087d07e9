"""The array type of all signatures. Element types vary with the declared datatype."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
