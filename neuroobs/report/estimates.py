"""Plots of what the observers estimated, how far off they were, and what they learned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neuroobs.analysis.accuracy import BAND
from neuroobs.report.colours import GUIDE, MEASURED, TRUTH
from neuroobs.report.plot import Plot, Trace
from neuroobs.report.timeline import Timeline, numbers
from neuroobs.report.wording import describe, listed, with_unit
from neuroobs.signals import SIGNALS, Array

_MOST_WEIGHTS = 8
_MOST_NEURONS = 6


def estimated_signals(timeline: Timeline) -> list[str]:
    """The signals that any observer estimates. Its other columns are deviations and diagnostics."""
    found = [
        rest
        for name in timeline.observers
        for rest in timeline.below(f"{name}.")
        if rest in SIGNALS
        or {f"true.{rest}", f"{name}.{rest}.sd"} & set(timeline.series.columns)
        or (rest in timeline.log or f"lab.{rest}" in timeline.log)
    ]
    return list(dict.fromkeys(found))


def against_truth(timeline: Timeline, signal: str) -> list[Plot]:
    """The truth and the estimates. Those that would flatten the others get a plot of their own."""
    known = _known(timeline, signal)
    near, far = _sorted_out(_estimates(timeline, signal), known)
    target = timeline.trace("setpoint.RT", "target", GUIDE, variant=1) if signal == "RT" else None

    def plot(name: str, title: str, estimates: list[Trace], fenced: bool, note: str = "") -> Plot:
        beneath = [trace for trace in known if trace.colour == MEASURED]
        above = [trace for trace in (*known, target) if trace and trace.colour != MEASURED]
        limits = _limits([*beneath, *above], estimates, fenced)
        if any(np.any((trace.y < limits[0]) | (trace.y > limits[1])) for trace in estimates):
            note = f"Estimates leave the scale at times. {note}".strip()
        return timeline.plot(name, title, with_unit(signal), [*beneath, *estimates, *above], limits, note)

    name, title = f"estimate-{signal}", describe(signal)
    if far and near:
        return [
            plot(name, title, near, True, f"Too far off for this scale: {_names(far)}."),
            plot(f"{name}-far-off", f"{title}: those far off", far, False),
        ]
    return [plot(name, title, near or far, bool(near))] if known or near else []


def errors(timeline: Timeline, signal: str) -> list[Plot]:
    """Estimate minus truth, as a percentage of the true mean in the scored window."""
    truth = timeline.trace(f"true.{signal}", "truth", TRUTH)
    if truth is None:
        return []
    start, stop = timeline.summary.get("window") or (-np.inf, np.inf)
    scored = truth.y[(truth.x >= start) & (truth.x <= stop) & np.isfinite(truth.y)]
    if not len(scored) or not (level := abs(scored.mean())):
        return []
    near, far = _sorted_out(_estimates(timeline, signal), [truth])
    traces = []
    for estimate in near or far:
        t, ours, theirs = np.intersect1d(estimate.x, truth.x, return_indices=True)
        error = 100 * (estimate.y[ours] - truth.y[theirs]) / level
        if np.isfinite(error).any():
            style = "points" if truth.style == "points" else estimate.style
            traces.append(replace(estimate, x=t, y=error, spread=None, style=style, weight=0.8))
    if not traces:
        return []
    reach = 1.3 * max(float(np.nanpercentile(np.abs(trace.y), 99)) for trace in traces) or 1.0
    note = f"Too far off for this scale: {_names(far)}." if near and far else ""
    label = "Error (% of the true mean)"
    return [timeline.plot(f"error-{signal}", f"Error on {signal}", label, traces, (-reach, reach), note)]


def learning(timeline: Timeline, observer: str) -> list[Plot]:
    """A network's weights, neuron by neuron, and a filter's factors on the model's parameters."""
    neurons: dict[str, list[str]] = {}
    for rest in timeline.below(f"{observer}.weight."):
        neuron, _, n = rest.rpartition(".")
        neurons.setdefault(neuron, []).append(n)
    plots = []
    for neuron, members in list(neurons.items())[:_MOST_NEURONS]:
        traces = _family(timeline, {f"w{n}": f"{observer}.weight.{neuron}.{n}" for n in members})
        note = f"The {len(traces)} of {len(members)} that moved most." if len(traces) < len(members) else ""
        if len(neurons) > _MOST_NEURONS and len(plots) == _MOST_NEURONS - 1:
            note += f" The other {len(neurons) - _MOST_NEURONS} neurons are in timeseries.csv."
        title = f"{observer}: weights of neuron {neuron}"
        plots.append(timeline.plot(f"weights-{observer}-{neuron}", title, "Weight (–)", traces, note=note))
    prefix = f"{observer}.factor."
    factors = _family(timeline, {name: prefix + name for name in timeline.below(prefix)})
    title = f"{observer}: parameters"
    plots.append(timeline.plot(f"parameters-{observer}", title, "Factor on the nominal value (–)", factors))
    return [plot for plot in plots if plot.traces]


def _family(timeline: Timeline, columns: dict[str, str]) -> list[Trace]:
    """The columns, by label, that moved most."""
    found = [trace for label, column in columns.items() if (trace := timeline.trace(column, label, TRUTH))]
    kept = sorted(found, key=lambda trace: np.nanmin(trace.y) - np.nanmax(trace.y))[:_MOST_WEIGHTS]
    labels = [label for label in columns if any(trace.label == label for trace in kept)]
    looks, by_label = timeline.palette.looks(labels), {trace.label: trace for trace in kept}
    return [replace(by_label[label], colour=looks[label][0]) for label in labels]


def _known(timeline: Timeline, signal: str) -> list[Trace]:
    """What is known of a signal besides its estimates: the truth or else the probe, and the lab's values."""
    truth = timeline.trace(f"true.{signal}", "truth", TRUTH)
    probe = timeline.trace(signal, "probe", MEASURED, weight=0.7, logged=True)
    lab = timeline.trace(f"lab.{signal}", "lab", TRUTH, variant=3, logged=True)
    if truth and truth.style == "line":
        probe = None
    return [trace for trace in (truth, probe, lab and replace(lab, style="points")) if trace]


def _estimates(timeline: Timeline, signal: str) -> list[Trace]:
    traces = []
    for name in timeline.observers:
        column = f"{name}.{signal}"
        if trace := timeline.trace(column, name, *timeline.palette.observers[name], weight=1.1):
            if trace.style == "line" and f"{column}.sd" in timeline.series:
                trace = replace(trace, spread=BAND * numbers(timeline.series[f"{column}.sd"]))
            traces.append(trace)
    return traces


def _sorted_out(estimates: list[Trace], known: Sequence[Trace]) -> tuple[list[Trace], list[Trace]]:
    """The estimates that are mostly near what is known, or else near the first of them, and the rest."""
    near: list[Trace] = []
    far: list[Trace] = []
    for trace in estimates:
        reference = (known or estimates)[0].y
        low, high = _fence(reference)
        values = trace.y[np.isfinite(trace.y)]
        # Zero is inside the fence of any signal that swings widely, but an estimate stuck there is no use.
        stuck_below = np.median(values) < 0.1 * np.nanmin(reference) > 0
        inside = np.mean((values >= low) & (values <= high))
        (far if inside < 0.75 or stuck_below else near).append(trace)
    return near, far


def _fence(values: Array) -> tuple[float, float]:
    """How far an axis may grow beyond these values before they look flat."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = max(high - low, 0.3 * abs(high + low) / 2) or 1.0
    return low - room, high + room


def _limits(known: Sequence[Trace], estimates: Sequence[Trace], fenced: bool) -> tuple[float, float]:
    """All that is known, the estimates but for far spikes, and as much of the bands as costs little room."""
    ends = [end for trace in known for end in (np.nanmin(trace.y), np.nanmax(trace.y))]
    fence = _fence(np.array(ends)) if fenced and ends else (-np.inf, np.inf)
    for trace in estimates:
        usual = _fence(np.nanpercentile(trace.y, [1, 99]))
        ends += np.clip(np.clip([np.nanmin(trace.y), np.nanmax(trace.y)], *usual), *fence).tolist()
    low, high = min(ends), max(ends)
    span = high - low or abs(high) or 1.0
    for trace in estimates:
        if trace.spread is not None and np.isfinite(trace.y + trace.spread).any():
            edges = np.nanpercentile(trace.y - trace.spread, 2), np.nanpercentile(trace.y + trace.spread, 98)
            ends += np.clip(edges, low - 0.25 * span, high + 0.25 * span).tolist()
    return float(min(ends) - 0.05 * span), float(max(ends) + 0.05 * span)


def _names(traces: Sequence[Trace]) -> str:
    return listed([trace.label for trace in traces])
