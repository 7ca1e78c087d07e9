"""The range of each function over intervals. NaN means that it may be undefined there."""

import math
from collections.abc import Callable

import numpy as np

from safetynet_audit.domain.arrays import Array

Range = tuple[Array, Array]
#: Far more than the relative error of one operation, or of a function of the maths library.
SLACK = 2.0**-46
#: Covers any underflow.
TINY = 1e-290
#: Of a negative operand, these can give a negative number that underflows to zero.
_MAY_LOSE_THE_SIGN = (np.multiply, np.divide, np.power, np.arctan2)
_RISING = (
    *(np.positive, np.add, np.minimum, np.maximum),
    *(np.tanh, np.arcsinh, np.exp, np.sqrt, np.log, np.log1p, np.sign),
)


def range_of(function: np.ufunc, *ranges: Range) -> Range:
    lows, highs = zip(*ranges, strict=True)
    if function in _RISING:
        low, high = function(*lows), function(*highs)
    else:
        low, high = _RANGES[function](*ranges)
    defined = np.isfinite(np.broadcast_arrays(low, high, *lows, *highs)).all(axis=0)
    # A range that starts at zero must stay there, or its square root would seem undefined.
    not_negative = low >= 0
    if function in _MAY_LOSE_THE_SIGN:
        even_power = function is np.power and (lows[1] == highs[1]) & (lows[1] % 2 == 0)
        not_negative = not_negative & (np.all([end >= 0 for end in lows], axis=0) | even_power)
    low = np.maximum(low - SLACK * np.abs(low) - TINY, np.where(not_negative, 0, -np.inf))
    high = high + SLACK * np.abs(high) + TINY
    return np.where(defined, low, np.nan), np.where(defined, high, np.nan)


def _at_corners(function: np.ufunc, x: Range, y: Range, valid: Array | bool = True) -> Range:
    values = np.array([np.where(valid, function(a, b), np.nan) for a in x for b in y])
    return values.min(axis=0), values.max(axis=0)


def _holds_zero(x: Range) -> Array:
    return np.asarray((x[0] <= 0) & (x[1] >= 0))


def _size(x: Range) -> Range:
    return np.where(_holds_zero(x), 0, np.minimum(*np.abs(x))), np.maximum(*np.abs(x))


def _meets(x: Range, phase: float, period: float) -> Array:
    """Whether phase + k × period may lie in the range."""
    slack = SLACK * (1 + np.abs(x).max(axis=0))
    return np.asarray(
        np.ceil((x[0] - phase) / period - slack) <= np.floor((x[1] - phase) / period + slack)
    )


def _wave(function: np.ufunc, peak: float, x: Range) -> Range:
    ends = function(x[0]), function(x[1])
    return (
        np.where(_meets(x, peak + math.pi, math.tau), -1, np.minimum(*ends)),
        np.where(_meets(x, peak, math.tau), 1, np.maximum(*ends)),
    )


def _tan(x: Range) -> Range:
    return np.where(_meets(x, math.pi / 2, math.pi), np.nan, np.tan(x[0])), np.tan(x[1])


def _power(x: Range, y: Range) -> Range:
    whole = (y[0] == y[1]) & (y[0] % 1 == 0)
    valid = (x[0] > 0) | ((x[0] >= 0) & (y[0] > 0)) | (whole & ((y[0] >= 0) | (x[1] < 0)))
    low, high = _at_corners(np.power, x, y, valid)
    return np.where(_holds_zero(x) & (y[0] > 0), np.minimum(low, 0), low), high


def _remainder(x: Range, y: Range) -> Range:
    ends = np.mod(x[0], y[0]), np.mod(x[1], y[0])
    unbroken = (y[0] == y[1]) & (x[1] - x[0] < np.abs(y[0]) / 2) & (ends[0] <= ends[1])
    low = np.where(unbroken, ends[0], np.minimum(y[0], 0))
    return np.where(_holds_zero(y), np.nan, low), np.where(unbroken, ends[1], np.maximum(y[1], 0))


def _angle(y: Range, x: Range) -> Range:
    low, high = _at_corners(np.arctan2, y, x)
    on_cut = _holds_zero(y) & (x[0] <= 0)
    return np.where(on_cut, -math.pi, low), np.where(on_cut, math.pi, high)


_RANGES: dict[np.ufunc, Callable[..., Range]] = {
    np.negative: lambda x: (-x[1], -x[0]),
    np.subtract: lambda x, y: (x[0] - y[1], x[1] - y[0]),
    np.multiply: lambda x, y: _at_corners(np.multiply, x, y),
    np.divide: lambda x, y: _at_corners(np.divide, x, y, ~_holds_zero(y)),
    np.hypot: lambda x, y: _at_corners(np.hypot, _size(x), _size(y)),
    np.sin: lambda x: _wave(np.sin, math.pi / 2, x),
    np.cos: lambda x: _wave(np.cos, 0, x),
    np.abs: _size,
    np.tan: _tan,
    np.power: _power,
    np.mod: _remainder,
    np.arctan2: _angle,
}
