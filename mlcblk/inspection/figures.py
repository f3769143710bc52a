"""Figures as the stats give them: plain floats, without the noise of their last digits."""


def figure(value: float) -> float:
    return round(float(value), 6)


def ratio(part: float, whole: float) -> float:
    return figure(part / whole) if whole else 0.0
