"""Which driver runs a scheme."""

from mlcblk.medium.cells import Medium
from mlcblk.schemes.base import Scheme
from mlcblk.schemes.driver import Driver
from mlcblk.schemes.pair_driver import PairDriver
from mlcblk.schemes.paired import PairScheme
from mlcblk.schemes.plain import slc_mode
from mlcblk.schemes.rewriting_driver import RewritingDriver
from mlcblk.schemes.wordline_driver import WordlineDriver


def drivers_for(scheme: Scheme, medium: Medium) -> tuple[Driver, Driver]:
    """For MLC mode, and for SLC mode."""
    single = slc_mode(scheme)
    medium.sharing = _can_share(scheme, medium), _can_share(single, medium)
    return _driver(scheme, medium), _driver(single, medium)


def _can_share(scheme: Scheme, medium: Medium) -> bool:
    """Only the compiled driver programs a wordline within a shared frame."""
    compiled = isinstance(scheme, PairScheme) and not medium.profile.in_place
    return compiled and scheme.two_levels and medium.geometry.row_wordlines % 2 == 0


def _driver(scheme: Scheme, medium: Medium) -> Driver:
    if scheme.whole_wordline:
        return WordlineDriver(scheme, medium)
    if medium.profile.in_place:
        return RewritingDriver(scheme, medium)
    return PairDriver(scheme, medium) if isinstance(scheme, PairScheme) else Driver(scheme, medium)
