"""A survey tries each fault in each series of a recording, and gives the figures that `--json` prints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Annotated, Any

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine, Rule
from edgewatch.agent.errors import InputError
from edgewatch.agent.runtime.coverage import watches
from edgewatch.detectors.core.settings import require_between
from edgewatch.workbench.evaluation.tables import duration
from edgewatch.workbench.injection.faults import FAULTS, Fault, Size, plant, sizes, why_not
from edgewatch.workbench.injection.signal import Signal
from edgewatch.workbench.injection.trials import CleanRun
from edgewatch.workbench.parallel import run_all

Figures = dict[str, Any]

_LEAST_SAMPLES = 100
"""A series needs this many samples in the learning period, and as many after it."""
_UNWATCHED = "no detector watches it"


@dataclass(frozen=True, kw_only=True)
class InjectionSettings:
    learn: Annotated[timedelta | None, "Plant nothing in this first stretch. Default: half of the rows."] = (
        None
    )
    trials: Annotated[int, "At how many places each size of each fault is planted."] = 5
    seed: Annotated[int, "Another seed chooses other places."] = 0
    max_series: Annotated[int, "Plant in at most this many series. --columns chooses which."] = 8

    def __post_init__(self) -> None:
        require_between("trials", self.trials, 1, 100)
        require_between("seed", self.seed, 0, 2**32)
        require_between("max-series", self.max_series, 1, 10_000)


class Survey:
    """Trials start in the first half of what follows the learning period, so that a long fault still fits."""

    def __init__(
        self,
        title: str,
        whole: Block,
        engine: Engine,
        settings: InjectionSettings,
    ) -> None:
        """The engine must be fresh."""
        self._title = title
        self._whole = whole
        self._settings = settings
        steps = np.maximum(np.diff(whole.times, prepend=whole.times[0]), 0)  # A clock set back takes no time.
        self._seconds = seconds = np.cumsum(steps)
        self._first_row = len(seconds) // 2
        if settings.learn is not None:
            self._first_row = int(np.searchsorted(seconds, settings.learn.total_seconds()))
        self._signals: dict[str, Signal] = {}
        self._left_out: dict[str, str] = {}
        self._choose_series([monitor.rule for monitor in engine.monitors])
        self._longest_s = float(seconds[-1] - seconds[self._first_row]) / 2
        last_row = np.searchsorted(seconds, seconds[-1] - self._longest_s)
        shares = np.arange(settings.trials) + np.random.default_rng(settings.seed).random(settings.trials)
        rows = self._first_row + shares / settings.trials * max(last_row - self._first_row, 0)
        self._start_rows: list[int] = rows.astype(int).tolist()
        self._clean = CleanRun(engine, whole, self._start_rows)
        self.clean_alerts = self._clean.alerts

    def run(self) -> Figures:
        jobs = [partial(self._try_fault, name, fault) for name in self._signals for fault in FAULTS]
        tried = iter(run_all("planting faults", jobs))
        series = [
            {"series": name, "form": signal.form, "is_total": signal.is_total}
            | {"faults": [next(tried) for _ in FAULTS]}
            for name, signal in self._signals.items()
        ]
        return {
            "file": self._title,
            "rows": len(self._seconds),
            "duration_s": float(self._seconds[-1]),
            "learning_rows": self._first_row,
            "learning_s": float(self._seconds[self._first_row]),
            "clean_alerts": [
                {"row": row, "time": alert.time, "detector": alert.detector, "series": alert.series}
                for row, alert in self.clean_alerts
            ],
            "series": series,
            "left_out": self._left_out,
        }

    def _choose_series(self, rules: Sequence[Rule]) -> None:
        for name, column in zip(self._whole.names, self._whole.values.T, strict=True):
            halves = np.split(np.isfinite(column), [self._first_row])
            if not any(watches(rule, name) for rule in rules):
                self._left_out[name] = _UNWATCHED
            elif min(map(np.count_nonzero, halves)) < _LEAST_SAMPLES:
                self._left_out[name] = "too few samples"
            elif len(self._signals) == self._settings.max_series:
                self._left_out[name] = f"over --max-series {len(self._signals)}; choose with --columns"
            else:
                self._signals[name] = Signal(self._seconds, column)
        if set(self._left_out.values()) == {_UNWATCHED} and not self._signals:
            raise InputError(
                f'{self._title}: every series has the kind "ignore". Leave one to plant faults in'
            )
        if not self._signals:
            raise InputError(
                f"{self._title}: is too short for --inject. A series needs {_LEAST_SAMPLES} samples "
                f"to learn from and {_LEAST_SAMPLES} after them, and this has {self._first_row} rows and "
                f"{len(self._seconds) - self._first_row}, over {duration(float(self._seconds[-1]))} in all. "
                + (
                    "Record for longer"
                    if self._settings.learn is None
                    else "Change --learn, or record for longer"
                )
            )

    def _try_fault(self, series: str, fault: Fault, show_share: Callable[[float], None]) -> Figures:
        """Try larger sizes until most trials find one. Failing that, take the first that any trial found."""
        signal = self._signals[series]
        reason = why_not(fault, signal)
        tried = []
        smallest = None
        to_try = [] if reason else sizes(fault, signal, self._longest_s)
        for done, size in enumerate(to_try):
            show_share(done / len(to_try))
            figures = self._try_size(series, fault, size)
            if figures["trials"]:
                tried.append(figures)
            if 2 * figures["found"] > figures["trials"]:
                smallest = figures
                break
        smallest = smallest or next((figures for figures in tried if figures["found"]), None)
        if not tried:
            reason = reason or "the recording has no room for it"
        return {"fault": fault, "not_applicable": reason, "smallest": smallest, "sizes": tried}

    def _try_size(self, series: str, fault: Fault, size: Size) -> Figures:
        signal = self._signals[series]
        outcomes = []
        for trial, row in enumerate(self._start_rows):
            random = np.random.default_rng([self._settings.seed, trial, FAULTS.index(fault)])
            if planted := plant(fault, size, signal, row, random):
                outcomes.append(self._clean.delay_s(row, series, signal, planted))
        delays = [delay for delay in outcomes if delay is not None]
        return {
            "size": size.amount,
            "unit": size.unit,
            "text": size.text,
            "length_s": size.length_s,
            "trials": len(outcomes),
            "found": len(delays),
            "median_delay_s": float(np.median(delays)) if delays else None,
        }
