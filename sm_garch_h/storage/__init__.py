"""How every kind of object is pickled: as plain values, under a format version.

A pickle names `restore`, perhaps `restore_added`, and nothing else in this package, so that any
module may be moved and any field reordered. Those two must stay importable from here.
"""

from copy import deepcopy
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from .files import load as load
from .files import save as save
from .plain import from_plain, to_plain
from .plain import register as register

FORMAT = 4
#: For each tag that earlier formats saved in another way, the function that reads its fields.
EARLIER: dict[str, Any] = {}

State = dict[str, Any]
S = TypeVar("S", bound="Saved")

#: The class of each kind of object, by the name under which it is saved.
KINDS: dict[str, type["Saved"]] = {}


class Saved:
    """A class that users may pickle. It gives its permanent name as ``kind=``.

    `__getstate__` returns a dict of what `to_plain` knows, and `__setstate__` takes it back.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls._kind, KINDS[kind] = kind, cls

    def __getstate__(self) -> State:
        return dict(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's subclass has no permanent name, so it is saved by its own.
        kind = self._kind if KINDS[self._kind] is type(self) else type(self)
        state = self.__getstate__()
        call = restore, (FORMAT, kind, to_plain(state))
        # Added attributes are restored in a second call, since they may refer to the object.
        added = _added(self, build(type(self), state))
        return (*call, to_plain(added), None, None, restore_added) if added else call

    def __copy__(self: S) -> S:
        return rebuilt(self)

    def __deepcopy__(self: S, memo: dict[int, Any]) -> S:
        memo[id(self)] = built = build(type(self), deepcopy(self.__getstate__(), memo))
        vars(built).update(deepcopy(_added(self, built), memo))
        return built


def _added(saved: Saved, built: Saved) -> State:
    """The attributes that a subclass or the user has added, which its state does not bring back."""
    return {
        name: value
        for name, value in vars(saved).items()
        if name not in vars(built)
        and name not in ("_cache", "_copies")  # These only save time, in statsmodels and here.
        and not isinstance(getattr(type(saved), name, None), cached_property)
    }


def restore(version: int, kind: str | type[Saved], state: Any) -> Saved:
    """The object that was saved in this format. Every pickle is a call of this function."""
    if version > FORMAT:
        raise ValueError(f"A later release saved this, in format {version}. Upgrade sm_garch_h.")
    state = from_plain(state, EARLIER if version < FORMAT else {})
    return build(KINDS[kind] if isinstance(kind, str) else kind, state)


def build(cls: type[S], state: State) -> S:
    """An object from its state, which has been checked already."""
    built = cls.__new__(cls)
    built.__setstate__(state)
    return built


def restore_added(saved: Saved, added: Any) -> None:
    vars(saved).update(from_plain(added, {}))


def rebuilt(saved: S, **changes: Any) -> S:
    """Another object with these changes to its state, and with the attributes that were added."""
    built = build(type(saved), {**saved.__getstate__(), **changes})
    vars(built).update(_added(saved, built))
    return built
