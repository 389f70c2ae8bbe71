"""A plan of sites as a table, and its test in words."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from coca_stream.errors import InputError
from coca_stream.offline.cells import Columns
from coca_stream.offline.replay import ReplayTotals
from coca_stream.offline.report import aligned, amount, setting_text
from coca_stream.offline.sites import Backtest, SitePlan
from coca_stream.settings.model import DEFAULT_STREAM

PLACE = ("lat", "lon")

_DECIMALS = 6  # of a degree: 11 cm
_MOST_STREAMS = 10
_CLOSE = 1.1  # a ratio of costs that other seeds often turn round


def sites_table(plans: Mapping[str, SitePlan], names: Sequence[str]) -> Columns:
    """The file of sites. The coordinates get these `names`, if they are fit for that."""
    widths = {plan.sites.shape[1] for plan in plans.values()}
    if len(widths) > 1:
        raise InputError(
            "the streams differ in their number of coordinates. Plan each from a file of its own"
        )
    if len({"", "id", "stream", "capacity", *names}) != 4 + (width := widths.pop()):
        names = [f"coordinate_{axis + 1}" for axis in range(width)]
    sites = [(stream, plan, number) for stream, plan in plans.items() for number in range(len(plan.sites))]
    places = np.concatenate([plan.sites for plan in plans.values()])
    streams = {} if list(plans) == [DEFAULT_STREAM] else {"stream": [stream for stream, _, _ in sites]}
    return {
        "id": [f"site-{number + 1}" for _, _, number in sites],
        **streams,
        **dict(zip(names, (places.round(_DECIMALS) if names == PLACE else places).T, strict=True)),
        "capacity": np.array([plan.settings.capacity for _, plan, _ in sites]),
    }


def sites_report(plans: Mapping[str, SitePlan], file: str) -> list[str]:
    """`file` is where the sites are."""
    lines = []
    for stream, plan in list(plans.items())[:_MOST_STREAMS]:
        lines += ["", f"The stream {stream!r}:"] if len(plans) > 1 else []
        lines += [*_sizes(plan), *_test(plan, file)]
    if len(plans) > _MOST_STREAMS:
        tests = [plan.test for plan in plans.values() if plan.test]
        better = sum(test.favours_sites for test in tests)
        lines += ["", f"Of all {len(plans):,} streams, {len(tests):,} were tested. Sites won in {better:,}."]
    return lines


def _sizes(plan: SitePlan) -> list[str]:
    settings = plan.settings
    room, when = settings.k * settings.capacity, " at its peak" if settings.hold_for else ""
    sites = f"{settings.k:,} site{'s' * (settings.k > 1)} of capacity {settings.capacity:,}"
    lines = [f"Planned {sites}, to be {plan.fill:.0%} full{when}."]
    if plan.demand > room:
        lines.append(f"warning: they hold {room:,}, but the history has a weight of {plan.demand:,}{when}.")
    elif plan.fill < settings.fill / 2:
        lines.append("That is all that the history would take. If they will get fuller, give --fill.")
    return lines


def _test(plan: SitePlan, file: str) -> list[str]:
    if (test := plan.test) is None:
        return ["The plan is not tested, as the history has fewer than four points for each site."]
    settings = plan.settings
    unit = " km" if settings.metric == "haversine" else ""
    scaled = f", at a capacity scaled to {test.capacity:,}" if test.capacity != settings.capacity else ""
    rows = [
        [
            "",
            "centers",
            f"mean{unit or ' distance'}",
            f"RMS{unit}",
            f"max{unit}",
            "rejected",
            "cost / offline",
        ],
        ["sites from the earlier half", *_cells(test, test.sites)],
        ["paced, with no sites", *_cells(test, test.paced)],
    ]
    own = [name for name in ("metric", "p", "objective", "hold_for") if name in settings.model_fields_set]
    flags = [f"--{name.replace('_', '-')} {text}" for name in own if (text := setting_text(settings, name))]
    flags.append(f"--max-centers {settings.k}")
    if test.favours_sites:
        verdict, start = "Use the sites.", f"--centers {shlex.quote(file)}"
    else:
        verdict = "Use paced, and not these sites: it follows the points better."
        start = f"--algorithm paced --k {test.paced_k} --fill 1 --capacity {settings.capacity}"
    cheaper, dearer = sorted(map(test.cost, (test.sites, test.paced)))
    if test.sites.rejected == test.paced.rejected and dearer <= _CLOSE * cheaper:
        verdict = f"Use {'the sites' if test.favours_sites else 'paced'}, though the two are about as good."
    return [
        f"Tested on the later {test.points:,} points{scaled}:",
        *(f"  {line}" for line in aligned(rows, left=1)),
        verdict
        + " It closes and opens centers as time passes." * (not test.favours_sites and settings.releases),
        f"  {' '.join([start, *flags])}",
    ]


def _cells(test: Backtest, totals: ReplayTotals) -> list[str]:
    distances = map(amount, (totals.mean_distance, totals.rms_distance, totals.max_distance))
    ratio = amount(test.cost(totals) / test.offline_cost) if test.offline_cost else "-"
    return [f"{totals.most_centers:,}", *distances, f"{totals.rejected:,}", ratio]
