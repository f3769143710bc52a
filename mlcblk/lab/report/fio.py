"""The latencies in fio's `json` or `json+` output."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mlcblk.errors import OptionError
from mlcblk.lab.report.latency import Latencies, cumulative
from mlcblk.units import MIB, format_size

_LARGEST = 64 * MIB
_MOST_JOBS = 256
_START = re.compile(r'^[ \t]*(\{)\s*"', re.MULTILINE)
_DECODER = json.JSONDecoder(strict=False)  # fio leaves a tab in a name unescaped
_REMEDY = "run fio 3 or later with --output-format=json+"


def read_fio(paths: Sequence[Path]) -> list[Latencies]:
    """The reads and the writes of each job, under a name that no other job has."""
    series: list[Latencies] = []
    seen: Counter[str] = Counter()
    for path in paths:
        before = len(series)
        for index, job in enumerate(_jobs(path), 1):
            try:
                name = f"fio {job['jobname']}" + (f" in {path.name}" if len(paths) > 1 else "")
                seen[name] += 1
                series += _latencies(job, name + (f" #{seen[name]}" if seen[name] > 1 else ""))
            except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
                raise OptionError(
                    f"job {index} in {path} has no latencies as fio writes them; {_REMEDY}"
                ) from None
        if len(series) == before:
            raise OptionError(
                f"{path} has no latencies of reads or writes; run a job that does some, "
                "without gtod_reduce or unified_rw_reporting"
            )
    return series


def _jobs(path: Path) -> list[Any]:
    """Notes can lie around the JSON. With --status-interval it repeats, and the last is final."""
    document: dict[str, Any] = {}
    text, position = _text(path), 0
    while start := _START.search(text, position):
        try:
            document, position = _DECODER.raw_decode(text, start.start(1))
        except (ValueError, RecursionError) as error:
            place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise OptionError(
                f"the JSON in {path} is cut short or damaged{place}; "
                "let fio finish, and save it with --output"
            ) from None
    jobs = document.get("jobs", document.get("client_stats"))
    if not isinstance(jobs, list):
        raise OptionError(f"{path} is not fio's JSON; {_REMEDY}")
    if len(jobs) > _MOST_JOBS:
        raise OptionError(f"{path} has over {_MOST_JOBS} jobs; run fio with --group_reporting")
    return jobs


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
    except OSError as error:
        raise OptionError(f"cannot read {path} ({error.strerror}); give fio's JSON") from None
    if len(content) > _LARGEST:
        raise OptionError(f"{path} is over {format_size(_LARGEST)}; give the JSON of one fio run")
    # fio passes on a job's name in whatever encoding it came, and no figure depends on it.
    return re.sub(r"\r\n?", "\n", content.decode(json.detect_encoding(content), "replace"))


def _latencies(job: dict[str, Any], name: str) -> Iterator[Latencies]:
    for op in ("read", "write"):
        if op not in job or not (count := int(_amount(job[op]["total_ios"]))):
            continue
        # The total latency is what the drive simulates, but by default fio keeps only the
        # distribution of the part after submission.
        timed = [job[op][key] for key in ("lat_ns", "clat_ns") if _amount(job[op][key]["max"])]
        if not timed:
            continue
        figures = next((t for t in timed if t.get("bins") or t.get("percentile")), timed[0])
        bins = [(_us(ns), int(_amount(n))) for ns, n in figures.get("bins", {}).items()]
        points = cumulative(sorted(each for each in bins if each[1]))
        listed = figures.get("percentile", {}).items()
        shares = [(_us(ns), _amount(percent, 100) / 100) for percent, ns in listed]
        yield Latencies(
            name + (" (lat)" if figures is job[op]["lat_ns"] else " (clat)"),
            op,
            count,
            _us(figures["mean"]),
            _us(figures["max"]),
            points or sorted(each for each in shares if each[1]),
            complete=bool(points),
        )


def _amount(value: Any, most: float = 2.0**64) -> float:
    if not 0 <= float(value) <= most:
        raise ValueError(value)
    return float(value)


def _us(nanoseconds: Any) -> float:
    return _amount(nanoseconds) / 1000
