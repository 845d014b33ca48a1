"""A progress bar for any long loop."""

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TypeVar

T = TypeVar("T")


def with_progress(
    items: Iterable[T], unit: str, total: int | None = None, show: bool | None = None
) -> Iterable[T]:
    """The same items, counted by tqdm's bar as a loop takes them.

    Unless `show` decides, the bar appears after two seconds, and only in a terminal or a notebook
    where tqdm is installed. `total` is needed only if the items have no length.
    """
    at_prompt = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if not (show or (show is None and at_prompt and find_spec("tqdm"))):
        return items
    from tqdm import tqdm

    # Workers deliver in bursts, so the rate is the average over the whole loop.
    return tqdm(items, total=total, unit=unit, delay=0 if show else 2, miniters=1, smoothing=0)
