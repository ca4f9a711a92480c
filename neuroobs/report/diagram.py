"""What the plant's diagram shows: where the probes and lab samples are, and which loops are closed."""

from dataclasses import dataclass

from neuroobs.experiment.result import Result
from neuroobs.signals import PLACES, split

_MOST_TAGS = 4


@dataclass(frozen=True)
class Tag:
    """A measurement at one place."""

    text: str
    kind: str
    """`probe` for the observers, `loop` for a controller only, or `lab`."""


@dataclass(frozen=True)
class Diagram:
    """The values that `templates/plant.svg` is filled with."""

    tags: dict[str, list[Tag]]
    """By place."""
    measured: dict[str, list[str]]
    """The signals, by the kind of their tag."""
    volumes: list[float]
    aerated: list[bool]
    oxygen_loop: str
    """The controller's name, or nothing in open loop."""
    supervisor_feed: str
    """Who gives the supervisor its ratio, or nothing if there is no supervisor."""


def diagram(result: Result) -> Diagram | None:
    """The diagram of a result on BSM1, which is one that has the benchmark's criteria."""
    summary = result.summary
    if not summary.get("criteria"):
        return None
    settings = summary["settings"]
    control = settings["control"]
    probes = summary.get("probes", settings["probes"])
    in_loops = () if control == "open" else ("S_O_5", "S_NO_2")
    measured = [
        *(Tag(signal, "probe") for signal in probes),
        *(
            Tag(signal, "probe")
            for signal in settings["told"]
            if signal.endswith("_0") and signal not in probes
        ),
        *(Tag(signal, "loop") for signal in in_loops if signal not in probes),
        *(Tag(signal, "lab") for signal in settings["lab"]["signals"] if settings["lab"]["period"]),
    ]
    tags: dict[str, list[Tag]] = {place: [] for place in PLACES}
    for tag in measured:
        tags.get(split("S_S_5" if tag.text == "RT" else tag.text)[1], []).append(tag)
    for found in tags.values():
        if len(found) > _MOST_TAGS:
            found[_MOST_TAGS - 1 :] = [Tag(f"{len(found) - _MOST_TAGS + 1} more", "loop")]
    fed_truth = settings["supervisor"]["feed"] == "truth"
    feed = "the truth" if fed_truth else next(iter(summary.get("observers", {})), "")
    return Diagram(
        tags,
        {kind: [tag.text for tag in measured if tag.kind == kind] for kind in ("probe", "loop", "lab")},
        settings["plant"]["volumes"],
        [settings["operation"][f"KLa_{n}"] > 0 or (n == 5 and control != "open") for n in range(1, 6)],
        {"open": "", "default": "PI"}.get(control, "PI L/A"),
        feed if control == "hybrid" else "",
    )
