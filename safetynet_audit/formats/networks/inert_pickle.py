"""Read a pickle as data. No global is looked up, and nothing is called.

The standard library decodes the opcodes. Its unpicklers are not used, since a small file can make
them hash without end, or ask for gigabytes.
"""

import pickletools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any

from safetynet_audit.domain import limits

_DICTS = ("collections.OrderedDict", "collections.defaultdict", "builtins.dict", "__builtin__.dict")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_LITERALS = ("INT", "LONG", "FLOAT", "STRING", "UNICODE", "BYTE")
#: One long value may be used again and again, so only this much of it is copied.
_NAME, _ARGUMENTS = 200, 10
_TUPLE_SIZES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


@dataclass(frozen=True)
class Global:
    name: str


@dataclass(eq=False)
class StandIn:
    """What a pickle would get by running code."""

    maker: str
    #: All that it would hand to that code.
    parts: list[Any] = field(repr=False)
    #: Whether a function or a constructor would be called, and not just an instance made.
    called: bool = False


class InertPickle:
    """`persistent` makes the value for a persistent ID. `makers` replace globals, by name.

    A damaged pickle raises ValueError, TypeError or LookupError.
    """

    def __init__(
        self, persistent: Callable[[Any], object], makers: dict[str, Callable[..., object]]
    ) -> None:
        self._persistent, self._makers = persistent, makers
        self.stand_ins: list[StandIn] = []
        self._steps = 0
        self._stack: list[Any] = []
        self._outer: list[list[Any]] = []
        self._memo: dict[Any, Any] = {}

    def load(self, file: IO[bytes]) -> Any:
        self._stack, self._outer, self._memo = [], [], {}
        for opcode, argument, _ in pickletools.genops(file):
            self._spend(1)
            if not self._arrange(opcode.name, argument):
                value = self._make(opcode.name, argument)
                self._stack.append(value)
        return self._stack.pop()

    def _arrange(self, name: str, argument: Any) -> bool:
        """The opcodes that make no new value."""
        match name:
            case "PROTO" | "FRAME" | "STOP" | "READONLY_BUFFER":
                pass
            case "MARK":
                self._outer.append(self._stack)
                self._stack = []
            case "POP" if self._stack:
                self._stack.pop()
            case "POP" | "POP_MARK":
                self._since_mark()
            case "PUT" | "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                self._memo[len(self._memo) if argument is None else argument] = self._stack[-1]
            case "APPEND" | "APPENDS" | "ADDITEMS":
                items = self._take(1) if name == "APPEND" else self._since_mark()
                self._contents(list).extend(items)
            case "SETITEM" | "SETITEMS":
                items = self._take(2) if name == "SETITEM" else self._since_mark()
                if isinstance(self._stack[-1], dict):
                    self._stack[-1].update(self._dict(items))
                else:
                    self._contents().extend(items)
            case "BUILD":
                state = self._take(1)
                # An OrderedDict's attributes, such as torch's `_metadata`, are not its items.
                if not isinstance(self._stack[-1], dict):
                    self._contents().extend(state)
            case _:
                return False
        return True

    def _make(self, name: str, argument: Any) -> Any:
        match name:
            case "DUP":
                return self._stack[-1]
            case "GET" | "BINGET" | "LONG_BINGET":
                return self._memo[argument]
            case "EMPTY_LIST" | "EMPTY_SET":
                return []
            case "LIST" | "FROZENSET":
                return self._since_mark()
            case "TUPLE":
                return tuple(self._since_mark())
            case "EMPTY_DICT" | "DICT":
                return self._dict(self._since_mark() if name == "DICT" else [])
            case "GLOBAL":
                return Global(argument.replace(" ", "."))
            case "STACK_GLOBAL":
                return Global(".".join(part[:_NAME] for part in self._take(2)))
            case "REDUCE":
                return self._call(*self._take(2))
            case "INST":
                return self._call(Global(argument.replace(" ", ".")), tuple(self._since_mark()))
            case "OBJ":
                maker, *arguments = self._since_mark()
                return self._call(maker, tuple(arguments))
            case "NEWOBJ" | "NEWOBJ_EX":
                return self._stand_in(self._take(2 if name == "NEWOBJ" else 3), called=False)
            case "PERSID" | "BINPERSID":
                return self._persistent(argument if name == "PERSID" else self._stack.pop())
        if name in _TUPLE_SIZES:
            return tuple(self._take(_TUPLE_SIZES[name]))
        if name in _CONSTANTS or any(kind in name for kind in _LITERALS):
            return _CONSTANTS.get(name, argument)
        raise ValueError(f"the opcode {name} needs more than the file")

    def _take(self, count: int) -> list[Any]:
        return [self._stack.pop() for _ in range(count)][::-1]

    def _since_mark(self) -> list[Any]:
        items, self._stack = self._stack, self._outer.pop()
        return items

    def _contents(self, *allowed: type[list[Any]]) -> list[Any]:
        """Where more goes into the topmost value. A tensor, above all, takes nothing."""
        target = self._stack[-1]
        if isinstance(target, StandIn):
            return target.parts
        if not isinstance(target, allowed):
            raise TypeError("it changes a value after making it")
        return target

    def _dict(self, items: list[Any]) -> dict[Any, Any]:
        """Only text is hashed by its content, which is safe however it was made."""
        keys = [key if isinstance(key, str) else StandIn("a key", [key]) for key in items[::2]]
        return dict(zip(keys, items[1::2], strict=True))

    def _dict_of(self, pairs: Any = ()) -> dict[Any, Any]:
        self._spend(len(pairs))
        pairs = pairs.items() if isinstance(pairs, dict) else pairs
        return self._dict([part for key, value in pairs for part in (key, value)])

    def _spend(self, steps: int) -> None:
        self._steps += steps
        limits.enforce(self._steps, limits.PICKLE_OPCODES, "opcodes in the pickle")

    def _call(self, maker: Any, arguments: Any) -> Any:
        name = maker.name if isinstance(maker, Global) else ""
        if name in self._makers:
            return self._makers[name](*arguments[:_ARGUMENTS])
        if name in _DICTS:
            # A defaultdict's first argument is its factory.
            return self._dict_of(*arguments[name.endswith("defaultdict") : _ARGUMENTS])
        return self._stand_in([maker, arguments], called=True)

    def _stand_in(self, parts: list[Any], called: bool) -> StandIn:
        name = parts[0].name if isinstance(parts[0], Global) else "the result of other code"
        self.stand_ins.append(StandIn(name, parts, called))
        return self.stand_ins[-1]
