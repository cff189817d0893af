"""Run 3GPP's calibration campaigns, and write percentiles and CDF plots."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from .._core import checks
from ..calibration import CAMPAIGNS, Case, Deviation, Report, Settings, read_percentiles, run
from ..calibration.campaign import checked
from ..calibration.reference import Table
from ..calibration.setups import can_run


def main(argv: Sequence[str]) -> None:
    """Run the chosen cases one after another. With `--strict`, a missed target ends in exit status 1."""
    args = _parser().parse_args(argv)
    settings = Settings(
        args.users, args.seed, args.wrap, args.spec, args.device, args.ut_downtilt_deg, args.as_reported
    )
    if args.reference is None and args.strict:
        raise ValueError("--strict needs curves to compare with. Pass --reference FILE.")
    reference = None if args.reference is None else read_percentiles(args.reference)
    cases = _runnable(_cases(args, reference), settings)
    written = args.out / "percentiles.csv"
    if reference is not None and written.exists() and written.samefile(args.reference):
        raise ValueError(f"--out {args.out} would overwrite the reference. Pass another folder.")
    report = Report(args.out, reference)

    for number, case in enumerate(cases, 1):
        title = f"[{number}/{len(cases)}] {case}"
        with tqdm(total=settings.users_of(case), desc=title, unit=" users", leave=False, disable=None) as bar:
            results = run(case, dataclasses.replace(settings, progress=bar.update))
        lines = [_line(metric, found) for metric, found in report.add(case, results).items()]
        print("\n".join([title, *lines]), flush=True)

    met = [found.met for curves in report.deviations.values() for found in curves.values()]
    if met:
        print(f"{sum(met)} of {len(met)} curves are within their targets from the 10th to the 90th percentile.")
    print(f"Percentiles and plots are in {args.out}.")
    if args.strict and not all(met):
        raise SystemExit(1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="torchchan calibrate", description=__doc__)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        default=Path("calibration"),
        metavar="DIR",
        help="where to add the results (default: %(default)s)",
    )
    add("--reference", type=Path, metavar="FILE", help="percentiles to compare with; runs the cases that it names")
    many = {"nargs": "+", "action": "extend"}
    for name, kind, text in (
        ("campaign", str, f"only these of {', '.join(CAMPAIGNS)}"),
        ("scenario", str, "only these scenarios, such as UMa, UMi or InH"),
        ("config", int, "only these configurations"),
        ("carrier-ghz", float, "any carriers in place of the TRs'; with --reference, only these of its carriers"),
    ):
        add(f"--{name}", type=kind, help=text, **many)  # type: ignore[arg-type]
    add("--users", type=int, help="per case (default: set by the campaign)")
    add("--wrap", default="geographical", help="wrap-around by geographical (default) or radio distance")
    add("--spec", help="the revision whose tables to use (default: the one behind the campaign's curves)")
    add("--ut-downtilt-deg", type=float, default=0.0, help="of users' arrays in the full campaigns (default: upright)")
    add("--as-reported", action="store_true", help="copy the two departures from the TRs that 3GPP's curves show")
    add("--seed", type=int, default=0)
    add("--device", default="cpu")
    add("--strict", action="store_true", help="exit with status 1 if a curve misses its target")
    return parser


def _cases(args: argparse.Namespace, reference: Table | None) -> list[Case]:
    if reference is None:
        cases = [checked(case) for campaign in CAMPAIGNS.values() for case in campaign.cases(args.carrier_ghz)]
    else:
        cases = list(reference)
    for place, field in enumerate(Case._fields):
        if (wanted := getattr(args, field)) is None:
            continue
        flag, present = f"--{field.replace('_', '-')}", list(dict.fromkeys(str(case[place]) for case in cases))
        chosen = {checks.choice(flag, str(value), present) for value in wanted}
        cases = [case for case in cases if str(case[place]) in chosen]
    return list(dict.fromkeys(cases))


def _runnable(cases: list[Case], settings: Settings) -> list[Case]:
    """The cases that the revision of `--spec` has."""
    kept = [case for case in cases if can_run(case, settings)]
    lacking = ", ".join(dict.fromkeys(f"{case.campaign} {case.scenario}" for case in cases if case not in kept))
    if not kept:
        raise ValueError(f"--spec {settings.spec} has no {lacking}. Leave it out, or pass a later revision.")
    if lacking:
        print(f"Left out, since --spec {settings.spec} has no such model: {lacking}.")
    return kept


def _line(metric: str, found: Deviation) -> str:
    verdict = "ok" if found.met else "MISS"
    return f"    {metric:<14}{found!s:>11} at p{found.level}, target {f'{found.tolerance:g} {found.unit}':<9}{verdict}"
