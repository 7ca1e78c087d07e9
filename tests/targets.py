"""Target programs for a `World`, made without the product's code."""

import json
import shlex
import sys

#: `answer(state)` is right. `body` may wrap it, or replace the loop's `reply`.
PROGRAM = """
import math, os, sys, time
AXES, BEST, PERIODS = {axes}, {best}, {periods}

def nearest(values, x):
    return min(range(len(values)), key=lambda n: abs(values[n] - x))

def at(state):
    row, stride = 0, 1
    for values, x in zip(AXES[:-1], state):
        row, stride = row + stride * nearest(values, x), stride * len(values)
    return BEST[nearest(AXES[-1], state[-1])][row]

def answer(state):
    state = [
        v[0] + (x - v[0]) % p if p and not v[0] <= x <= v[-1] else x
        for v, x, p in zip(AXES, state, PERIODS)
    ]
    return at(state) if all(v[0] <= x <= v[-1] for v, x in zip(AXES, state)) else -1

def reply(number, state):
    print(answer(state))

{body}
for number, line in enumerate(sys.stdin):
    reply(number, [float(word) for word in line.split(" ")])
{end}
"""


def target(world, body="", end="", periods=None, best=None):
    """The command."""
    path = world.root / "target program.py"
    best = best or [world.best(n).tolist() for n in range(len(world.q))]
    periods = [(periods or {}).get(name, 0) for name in world.axes]
    axes = json.dumps(list(world.axes.values()))
    path.write_text(PROGRAM.format(axes=axes, best=best, periods=periods, body=body, end=end))
    return shlex.join([sys.executable, "-IS", str(path)])


def replying(statement):
    return f"def reply(number, state):\n    {statement}\n"
