"""The built-in volatility models, a file for each, and the names that ``vol=`` takes."""

from copy import deepcopy
from typing import Any, Literal, TypeAlias

from ..alerts import brief
from ..engine.volatility import Model
from .aparch import APARCH
from .base import VolatilityModel
from .beta_t_egarch import BetaTEGARCH
from .component import Component
from .egarch import EGARCH
from .figarch import FIGARCH
from .gjr import GJR
from .loggarch import LogGARCH
from .ngarch import NGARCH
from .realized import Realized
from .states import StateModel
from .vgarch import VGARCH

#: Whatever may be passed as ``vol=``.
VolLike: TypeAlias = (
    Literal[
        "garch",
        "gjr",
        "egarch",
        "aparch",
        "tarch",
        "ngarch",
        "nagarch",
        "vgarch",
        "loggarch",
        "beta-t-egarch",
        "realized",
        "realised",
        "figarch",
        "component",
    ]
    | VolatilityModel
    | StateModel
    | type[VolatilityModel]
    | type[StateModel]
)

NAMES: dict[str, Model] = {
    "garch": GJR(),
    "gjr": GJR().with_leverage(),
    "egarch": EGARCH(),
    "aparch": APARCH(),
    "tarch": APARCH(1),
    "ngarch": NGARCH(),
    "nagarch": NGARCH(),
    "vgarch": VGARCH(),
    "loggarch": LogGARCH(),
    "beta-t-egarch": BetaTEGARCH(),
    "realized": Realized(),
    "realised": Realized(),
    "figarch": FIGARCH(),
    "component": Component(),
}
BUILT_IN = frozenset(map(type, NAMES.values()))


def as_model(vol: Any) -> Model:
    """The model that ``vol=`` names. An instance is copied, so no later change reaches a fit."""
    if isinstance(vol, str) and vol.lower() in NAMES:
        return NAMES[vol.lower()]
    if isinstance(vol, type) and issubclass(vol, Model):
        return vol()
    if not isinstance(vol, Model):
        raise (ValueError if isinstance(vol, str) else TypeError)(
            f"vol={brief(vol)} is not known. Use one of {', '.join(map(repr, NAMES))}, or your own "
            "VolatilityModel. ARCH is 'garch' with q=0."
        )
    return deepcopy(vol)
