"""The options of a DCC model, and the data from which it can be estimated."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._typing import Array
from ...alerts import brief, warn
from ...inputs.options import one_of
from .likelihood import Form

_MAX_SERIES = 1000
#: The rows times the series, and for the full likelihood the rows times the square of the series.
_MAX_VALUES = 10_000_000
_MAX_SIMULATED = 300_000_000
_AUTO_FULL = 10
_LEAVE_OUT = "Leave it out, and add its weight to what it repeats."
#: A series repeats others if they leave less than this share of its variance.
_LEAST_OWN_SHARE = 1e-5


def read_form(asymmetric: Any, h: Any, method: Any, count: int) -> Form:
    if not isinstance(asymmetric, bool | np.bool_):
        raise TypeError(f"asymmetric must be True or False, not {brief(asymmetric)}.")
    one_of("h", h, ("gaussian", "t"), " for the correlations, whatever each series' own h")
    if one_of("method", method, ("auto", "full", "pairwise")) == "auto":
        method = "full" if count <= _AUTO_FULL else "pairwise"
    if not 2 <= count <= _MAX_SERIES:
        raise ValueError(
            f"A DCC model takes from 2 series up to a limit of {_MAX_SERIES:,}, and this panel has "
            f"{count:,} that were fitted. "
            + ("Add another." if count < 2 else "Split it, or use its own risk(weights=).")
        )
    return Form(bool(asymmetric), h, method, is_centred=False)


def least_dates(count: int) -> int:
    """With fewer, Q̄ is too near to singular for its inverse root to mean anything."""
    return 2 * count


def require_size(form: Form, count: int, rows: int) -> None:
    if count * rows > _MAX_VALUES:
        raise ValueError(
            f"{count:,} series on {rows:,} rows make more than {_MAX_VALUES:,} values, the limit "
            "of a DCC model. Use fewer rows or series."
        )
    if form.method == "full" and count**2 * rows > _MAX_VALUES:
        raise ValueError(
            f"The full likelihood of {count:,} series on {rows:,} rows has more than "
            f"{_MAX_VALUES:,} correlations, the limit. Use method='pairwise'."
        )


def require_few_matrices(matrices: int, count: int) -> None:
    """Limit a simulation of `count` series, in which so many matrices each need their root."""
    if (values := matrices * count**2) > _MAX_SIMULATED:
        raise ValueError(
            f"Each step of each path has its own correlation matrix, which makes {values:,} "
            f"values, and the limit is {_MAX_SIMULATED:,}. Ask for fewer steps or repetitions."
        )


def require_distinct(z: Array, names: Sequence[Hashable]) -> None:
    """Refuse residuals whose correlation matrix is singular."""
    if not (spread := z.std(axis=1)).all():
        raise ValueError(
            f"Column {names[spread.argmin()]!r} is constant on the dates that it shares, so it has "
            "no correlation. Leave it out."
        )
    if repeat := _repeat(z, names):
        raise ValueError(f"{repeat} A DCC model needs each series once. {_LEAVE_OUT}")


def warn_of_repeats(errors: Array, names: Sequence[Hashable]) -> None:
    """The residuals of a copy differ if it has other rows too, and so do those of a mix."""
    if repeat := _repeat(errors, names):
        warn(f"{repeat} So it can set the DCC estimates by itself. {_LEAVE_OUT}", ValueWarning)


def _repeat(series: Array, names: Sequence[Hashable]) -> str | None:
    """A sentence on the first series that is a linear combination of earlier ones."""
    root, failed = dpotrf(matrix := np.corrcoef(series))
    own = np.append(root.diagonal()[: failed - 1] ** 2, 0.0) if failed else root.diagonal() ** 2
    if not (repeats := own < _LEAST_OWN_SHARE).any():
        return None
    at = int(repeats.argmax())
    like = int(np.abs(matrix[at, :at]).argmax())
    is_copy = 1 - matrix[at, like] ** 2 < _LEAST_OWN_SHARE
    what = repr(names[like]) if is_copy else f"a mix of {names[like]!r} and other columns"
    return f"Column {names[at]!r} repeats {what}, on the dates that they share."
