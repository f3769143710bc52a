"""Schemes by name."""

from mlcblk.errors import OptionError
from mlcblk.medium.profile import Profile
from mlcblk.schemes.base import Scheme
from mlcblk.schemes.conventional import Conventional
from mlcblk.schemes.dream_mmlp import DreamMmlp
from mlcblk.schemes.mmlp import Mmlp

SCHEMES = {scheme.name: scheme for scheme in (DreamMmlp, Mmlp, Conventional)}


def make_scheme(name: str, profile: Profile) -> Scheme:
    if name not in SCHEMES:
        raise OptionError(f"there is no scheme {name!r}; choose from {', '.join(SCHEMES)}")
    return SCHEMES[name](profile)
