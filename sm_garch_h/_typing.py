"""Type aliases."""

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import IO, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

#: Columns of numbers: an array, a Series, a frame, or a dict of columns.
Table: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | Mapping[str, ArrayLike]
#: Parameters in order, or by name.
Params: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]
#: Linear restrictions as text, as a matrix R, or as a pair R and q for R params = q.
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
#: Values to hold by name, or linear restrictions.
Held: TypeAlias = Mapping[str, float] | pd.Series | Hypothesis | list[str]
#: A portfolio's weights, by name or in the columns' order.
Weights: TypeAlias = Mapping[Hashable, float] | pd.Series | ArrayLike
File: TypeAlias = str | PathLike[str] | IO[bytes]
FigureSize: TypeAlias = tuple[float, float] | None


class Frozen(Protocol):
    """A continuous scipy distribution whose parameters are set."""

    def logpdf(self, x: Any, /) -> Any: ...


#: Where future innovations come from.
FutureDist: TypeAlias = Literal["residuals", "empirical", "h"] | Frozen
ReturnKind: TypeAlias = Literal["log", "log%", "simple", "simple%"]
Side: TypeAlias = Literal["long", "short"]
Trend: TypeAlias = Literal["n", "c", "t", "ct"]
MeanMethod: TypeAlias = Literal["auto", "joint", "two-step"]
InMean: TypeAlias = Literal["volatility", "variance", "log"]
PresampleRule: TypeAlias = Literal["backcast", "truncated", "sample"] | float
Missing: TypeAlias = Literal["trim", "drop", "raise"]
Method: TypeAlias = Literal["newton", "bfgs", "lbfgs", "nm", "powell"]
CovName: TypeAlias = Literal["asymptotic", "nonrobust", "robust", "HC0", "HAC", "oim", "opg"]
