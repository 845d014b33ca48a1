"""The built-in volatility models, a file for each, and the names that ``vol=`` takes."""

from typing import Any, Literal, TypeAlias

from ..alerts import brief
from .aparch import APARCH
from .base import VolatilityModel
from .beta_t_egarch import BetaTEGARCH
from .egarch import EGARCH
from .gjr import GJR
from .loggarch import LogGARCH
from .ngarch import NGARCH
from .vgarch import VGARCH

#: Whatever may be passed as ``vol=``.
VolLike: TypeAlias = (
    Literal[
        "garch",
        "egarch",
        "aparch",
        "tarch",
        "ngarch",
        "nagarch",
        "vgarch",
        "loggarch",
        "beta-t-egarch",
    ]
    | VolatilityModel
    | type[VolatilityModel]
)

NAMES: dict[str, VolatilityModel] = {
    "garch": GJR(),
    "egarch": EGARCH(),
    "aparch": APARCH(),
    "tarch": APARCH(1),
    "ngarch": NGARCH(),
    "nagarch": NGARCH(),
    "vgarch": VGARCH(),
    "loggarch": LogGARCH(),
    "beta-t-egarch": BetaTEGARCH(),
}
BUILT_IN = frozenset(map(type, NAMES.values()))


def as_model(vol: Any) -> VolatilityModel:
    if isinstance(vol, str):
        if vol.lower() not in NAMES:
            raise ValueError(
                f"vol={vol!r} is not known. Use one of {', '.join(map(repr, NAMES))}, or your own "
                "VolatilityModel. ARCH is 'garch' with q=0, and GJR is 'garch' with o=1."
            )
        return NAMES[vol.lower()]
    if isinstance(vol, type) and issubclass(vol, VolatilityModel):
        return vol()
    if not isinstance(vol, VolatilityModel):
        raise TypeError(
            f"vol must be a name such as 'egarch', or a VolatilityModel, not {brief(vol)}."
        )
    return vol
