"""Puts into sentences what training found in its recordings, and what the user should do about it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.kernels import Matrix
from edgewatch.detectors.modes.lattice import KINDS
from edgewatch.detectors.modes.model import ModesModel
from edgewatch.detectors.trajectory.ordered import Ordered
from edgewatch.detectors.trajectory.selection import Cycle
from edgewatch.detectors.trajectory.training import Study
from edgewatch.workbench.evaluation.tables import number
from edgewatch.workbench.injection.faults import Fault
from edgewatch.workbench.training.sensitivity import (
    SHARES,
    fault_samples,
    shortest_pause,
    smallest_found,
    usual_range,
)

_ENOUGH_CYCLES = 3  # With fewer, no majority says which cycle is odd.
_ENOUGH_EVENTS = 3
_ENOUGH_ROWS = 200  # With fewer, an ellipsoid is widened so far for drift that it misses clear faults.
_MOST_NAMED = 20


def cycle_findings(detector: type[Detector[Any]], study: Study[Any], titles: Sequence[str]) -> Iterator[str]:
    """Describe the training of a model of a cycle on the recordings that have these titles."""
    count = len(study.cycles)
    learned = count if study.are_odd_kept else count - len(study.odd)
    if all(cycle.number is None for cycle in study.cycles):
        whole = "the recording as one cycle" if count == 1 else f"each of the {count} files as one cycle"
        yield f"Took {whole}, and learned from {learned}."
    else:
        yield f"Found {count} cycles of about {study.model.cycle} samples, and learned from {learned}."
    odd = _listed([_name(cycle, titles) for cycle in study.odd])
    if odd and study.are_odd_kept:
        yield f"Warning: unlike the others, but learned as good: {odd}. Faults like these will not alert."
    elif odd:
        yield f"Warning: left out as unlike the others: {odd}. If that is good running, give --keep-odd."
    if study.is_unlike_pair:
        yield "Warning: the two cycles differ widely. If one is bad, faults like it will not alert."
    if learned < _ENOUGH_CYCLES:
        yield (
            "Warning: too few cycles to tell a bad one, or how much good ones vary. "
            f"Record at least {_ENOUGH_CYCLES}, and better 10."
        )
    yield from _sensitivity(detector, study, titles)


def row_findings(recordings: Sequence[Block]) -> Iterator[str]:
    """Warn of what makes an `ellipsoid` model weak."""
    values = np.vstack([recording.values for recording in recordings])
    if (rows := int(np.isfinite(values).sum(axis=0).min())) < _ENOUGH_ROWS:
        yield f"Warning: {rows} rows say little about good running. Record at least {_ENOUGH_ROWS}."
    if constant := _constant(values, recordings[0].names):
        yield f"Warning: never changed, so any change will alert: {constant}."


def mode_findings(model: ModesModel, names: Sequence[str]) -> Iterator[str]:
    """Say what a `modes` model takes each column for, which the user may want to overrule."""
    for kind in KINDS:
        if chosen := [name for name, own in zip(names, model.kinds, strict=True) if own == kind]:
            yield f"{kind.capitalize()}s: {_listed(chosen)}."
    if not model.settle:
        yield "Warning: no column is a state, so there is only one mode. Name any with --states."
    elif model.variant == "loaded" and model.levels == 1 < len(model.settle):
        yield "Warning: the modes combine no states. To judge their combinations, give --variant reloaded."
    if lag := max(model.settle, default=0):
        yield f"Measurements get up to {lag} samples to follow a switch."


def event_findings(recording: Block, events: int) -> Iterator[str]:
    """Warn of what makes a `signature` model weak."""
    if events < _ENOUGH_EVENTS:
        yield f"Warning: too few events to tell what they share. Label at least {_ENOUGH_EVENTS}."
    if constant := _constant(recording.values, recording.names):
        yield f"Warning: never changed, so the model ignores it: {constant}."


def _sensitivity(detector: type[Detector[Any]], study: Study[Any], titles: Sequence[str]) -> Iterator[str]:
    if study.trial is None:
        yield "No cycle could be held out, so the model is untested."
        return
    model, cycle = study.trial
    samples, length = cycle.samples[:, 0], fault_samples(model)
    faults: dict[Fault, str] = {
        "step": f"a bump or dent of {length} samples",
        "noise": f"noise for {length} samples",
        "spike": "a spike of one sample",
    }
    shares = {fault: smallest_found(detector, model, samples, fault) for fault in faults}
    yield f"Held out {_name(cycle, titles)}, and planted faults in it. The smallest that the model finds:"
    for fault, share in shares.items():
        size = f"none, up to {SHARES[-1]:g} times the range"
        if share is not None:
            size = f"{number(float(f'{share * usual_range(samples):.2g}'))} ({share:.0%} of the range)"
        yield f"  {faults[fault]}: {size}"
    if issubclass(detector, Ordered):
        # The limits on time are those of the whole model, since they grow with each cycle that it learns.
        pause = shortest_pause(detector, study.model, samples)
        size = f"{pause} samples" if pause else f"none, up to {SHARES[-1]:g} times its length"
        yield f"  a pause in the stroke: {size}"
    if (shares["step"] or SHARES[-1]) > 0.5:
        yield "Warning: the model finds only gross faults. Check that the cycles are good, and alike."


def _name(cycle: Cycle, titles: Sequence[str]) -> str:
    title = titles[cycle.recording]
    if cycle.number is None:
        return title
    where = f" of {title}" if len(titles) > 1 else ""
    return f"cycle {cycle.number}{where} (rows {cycle.first_row + 1} to {cycle.last_row + 1})"


def _constant(values: Matrix, names: Sequence[str]) -> str:
    is_constant = np.fmax.reduce(values) == np.fmin.reduce(values)
    return _listed([name for name, constant in zip(names, is_constant, strict=True) if constant])


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
