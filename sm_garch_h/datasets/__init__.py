"""Example data."""

from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["load_wti"]


def load_wti() -> pd.DataFrame:
    """Load daily spot prices of West Texas Intermediate crude oil, 1986-01-03 to 2019-01-03.

    The source is the U.S. Energy Information Administration, and the data are in the public
    domain. Days without a price are left out, and so is the first, which has no return.

    Returns
    -------
    DataFrame
        The 8,320 days, with ``price`` in dollars a barrel, and ``ret``, the percent log return.
    """
    oil = pd.read_csv(Path(__file__).with_name("wti.csv"), index_col="date", parse_dates=True)
    oil["ret"] = 100 * np.log(oil["price"]).diff()
    return oil.iloc[1:].copy()
