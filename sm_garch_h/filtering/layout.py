"""Where each series of the general engine is, in one table.

Every row of the table is as long as the sample and the longest lag. The kernel names a series by
its offset in the flattened table, so a lag is only a larger offset.
"""

from functools import lru_cache

import numpy as np

from .._typing import Array
from .step import STATES, Step

# The rows that every model has, after the two states.
E, W, Z, ADJOINT, BY_LOG_W, BY_E, CURVATURE, STALE, _FIXED_ROWS = 2, 3, 4, 5, 7, 8, 9, 10, 11


class Layout:
    """The rows and the offsets for a step whose mean has `linear` regressors."""

    def __init__(self, step: Step, linear: int, width: int) -> None:
        self.size = size = linear + step.feedback.size + step.orders.size
        #: This many first parameters move the errors.
        self.moving = size if step.feedback.in_mean else linear + step.feedback.size
        self.count, self._linear, self._width = _FIXED_ROWS, linear, width
        #: The first row of each state's slopes, which have a row for each parameter.
        self.slopes = self._take(size), self._take(self.moving)
        self._place_first(step)
        self.first_rows = slice(_FIXED_ROWS, self.count)
        #: The first row of what multiplies each state's slopes in the Hessian.
        self.weighted = self._take(size), self._take(size * bool(self.moving))
        self._place_second(step)
        self.second_rows = slice(self.first_rows.stop, self.count)

        arrivals = [state * width + lag for state, lag in step.arrivals]
        self.inputs = _offsets([0, 1] + [STALE] * step.orders.model.has_pole) * width
        self.path_targets = _offsets([*arrivals, E * width, W * width, Z * width])
        weights = [ADJOINT * width + at for at in arrivals]
        weights += [row * width for row in (BY_LOG_W, BY_E, CURVATURE)]
        self.second_inputs = _offsets([*self.inputs, *weights])
        self.slope_systems = _offsets(self.slopes) * width, _offsets([size, self.moving])
        self.adjoint_systems = (
            _offsets([ADJOINT, ADJOINT + 1]) * width,
            _offsets([1, bool(step.feedback.size)]),
        )

    def _take(self, rows: int) -> int:
        self.count += rows
        return self.count - rows

    def parameter(self, variable: int) -> int:
        """The position among all parameters of a variable of the step that is not a state."""
        return self._linear + variable - STATES

    def _place_first(self, step: Step) -> None:
        pushes, width, links, targets = len(step.arrivals), self._width, [], []
        #: The row of each derivative of log w, and of e, by its variable.
        self.of_log_w: dict[int, int] = {}
        self.of_e: dict[int, int] = {}
        for function, variable in step.first.pairs:
            if function >= pushes:
                row = (self.of_log_w, self.of_e)[function - pushes][variable] = self._take(1)
                targets.append(row * width)
                continue
            state, lag = step.arrivals[function]
            if variable < STATES:
                targets.append(self._take(1) * width)
                links.append((state, variable, lag, targets[-1]))
            else:
                targets.append((self.slopes[state] + self.parameter(variable)) * width + lag)
        self.links, self.first_targets = _offsets(links).reshape(-1, 4), _offsets(targets)

    def _place_second(self, step: Step) -> None:
        #: The row of each second derivative that is not by one state and one parameter.
        self.pairs: dict[tuple[int, int], int] = {}
        rows = []
        for i, j in step.second.pairs:
            if i < STATES <= j:
                rows.append(self.weighted[i] + self.parameter(j))
            else:
                rows.append(self.pairs.setdefault((i, j), self._take(1)))
        self.second_targets = _offsets(rows) * self._width


def _offsets(values: object) -> Array:
    return np.array(values, np.intp)


#: `Layout`, made once for many fits of one size.
layout_of = lru_cache(maxsize=64)(Layout)
