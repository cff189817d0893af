"""Cases, and the registry of the campaigns that run them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .._core import checks
from ..scenarios.base import SPECS

MAX_USERS = 10**6


class Case(NamedTuple):
    """One simulation of a campaign.

    Attributes:
        campaign: a key of `CAMPAIGNS`.
        scenario: such as "UMa" or "InF-SL".
        carrier_ghz: in GHz.
        config: the campaign's number for a set-up, usually the TR's antenna configuration.
    """

    campaign: str
    scenario: str
    carrier_ghz: float
    config: int = 1

    def __str__(self) -> str:
        return f"{self.campaign} {self.scenario} {self.carrier_ghz:g} GHz config {self.config}"


class Curve(NamedTuple):
    """A result that is not a distribution: `y` against `x`, both [point]. `x_name` ends in its unit."""

    x: Tensor
    y: Tensor
    x_name: str


Results = dict[str, Tensor | Curve]
"""By metric, whose name ends in its unit: the samples of a CDF, in any shape, or a curve."""


@dataclass(frozen=True)
class Settings:
    """How a case is run.

    Args:
        users: how many to drop; by default the campaign's number.
        seed: a case's result depends on it alone, whichever other cases run.
        wrap: "geographical" or "radio", for the hexagonal grid.
        spec: the revision whose tables are used; by default the one with which 3GPP made the curves.
        device: where to compute.
        ut_downtilt_deg: of users' arrays in the full campaigns. The TRs write 90 degrees. Their curves are those of
            an upright array, so that figure is read as a zenith angle, like the BS's 102 degrees.
        as_reported: departs from the TRs in the two ways that 3GPP's curves show, to demonstrate why some miss. Under
            TR 38.900, shadow fading has the opposite sign for every other user, and each spread's percentiles are the
            mean of the two groups'. Under TR 36.873, ZSD is that of the cluster centres.
        progress: called with the number of users in each finished batch.
    """

    users: int | None = None
    seed: int = 0
    wrap: str = "geographical"
    spec: str | None = None
    device: str | torch.device = "cpu"
    ut_downtilt_deg: float = 0.0
    as_reported: bool = False
    progress: Callable[[int], object] | None = None

    def __post_init__(self) -> None:
        if self.users is not None:
            checks.count("users", self.users, 1, MAX_USERS)
        checks.count("seed", self.seed, 0, 2**63 - 1)
        checks.choice("wrap", self.wrap, ("geographical", "radio"))
        checks.number("ut_downtilt_deg", self.ut_downtilt_deg, "degrees", -180, 180)
        if self.spec is not None:
            object.__setattr__(self, "spec", checks.choice("spec", self.spec, SPECS))
        checks.device("device", self.device)

    def users_of(self, case: Case) -> int:
        """How many users `case` drops."""
        return self.users or campaign(case.campaign).users

    def generator(self) -> torch.Generator:
        """A fresh generator with this seed."""
        return torch.Generator(self.device).manual_seed(self.seed)

    def batches(self, case: Case, size: int) -> Iterator[int]:
        """The case's users in batches of at most `size`, each reported to `progress` once it is done."""
        total = self.users_of(case)
        for start in range(0, total, size):
            yield (count := min(size, total - start))
            if self.progress is not None:
                self.progress(count)


@dataclass(frozen=True)
class Campaign:
    """One of 3GPP's tables of simulation assumptions.

    Args:
        name: as in the `campaign` column of a percentile file.
        run: simulates one case.
        spec: the revision with which 3GPP made the curves.
        scenarios: the names of those that it covers.
        carriers_ghz: those of the TR. A case may have any other.
        metrics: by antenna configuration, the names of what `run` returns.
        users: the default number per case.
        listed: the TR's `(scenario, carrier_ghz, config)`, if it does not have every combination.
        specs: the revisions under which it can run.
    """

    name: str
    run: Callable[[Case, Settings], Results]
    spec: str
    scenarios: Sequence[str]
    carriers_ghz: Sequence[float]
    metrics: Mapping[int, Sequence[str]]
    users: int
    listed: Sequence[tuple[str, float, int]] | None = None
    specs: Sequence[str] = SPECS

    def cases(self, carriers_ghz: Sequence[float] | None = None) -> list[Case]:
        """Every case, at the TR's carriers or at `carriers_ghz`, in GHz."""
        listed = self.listed or itertools.product(self.scenarios, self.carriers_ghz, self.metrics)
        cases = (
            Case(self.name, scenario, float(carrier), config)
            for scenario, own, config in listed
            for carrier in carriers_ghz or (own,)
        )
        return list(dict.fromkeys(cases))


CAMPAIGNS: dict[str, Campaign] = {}


def register(new: Campaign) -> None:
    """Make a campaign known to `run` and to the command.

    Args:
        new: the campaign, under a name that no other has.
    """
    if CAMPAIGNS.setdefault(new.name, new) is not new:
        raise ValueError(f"A campaign named {new.name!r} exists already. Choose another name.")


def campaign(name: str) -> Campaign:
    """The registered campaign with this name, in any letter case."""
    return CAMPAIGNS[checks.choice("campaign", name, CAMPAIGNS)]


def checked(case: Case) -> Case:
    """A case that its campaign can run, spelt as the campaign spells it."""
    known = campaign(checks.instance("case", case, Case, "Case('38.900-full', 'UMa', 6, 1)").campaign)
    scenario = checks.choice("scenario", case.scenario, known.scenarios)
    configs = list(dict.fromkeys(other.config for other in known.cases([1]) if other.scenario == scenario))
    if case.config not in configs:
        raise ValueError(f"config={case.config!r} is not in {known.name} for {scenario}. Choose one of {configs}.")
    carrier = checks.number("carrier_ghz", case.carrier_ghz, "GHz", 0.5, 100, scale="e-9")
    return Case(known.name, scenario, carrier, case.config)


def run(case: Case, settings: Settings | None = None) -> Results:
    """Simulate one case.

    Args:
        case: which campaign, scenario, carrier and configuration.
        settings: the number of users, the seed and so on.

    Returns:
        By metric, the samples `[user, ...]` of a distribution, or a `Curve`.

    Example:
        >>> from torchchan import calibration
        >>> case = calibration.Case("38.901-r19-large-scale", "SMa", carrier_ghz=7)
        >>> calibration.run(case, calibration.Settings(users=100))["sir_db"].shape
        torch.Size([100])
    """
    case = checked(case)
    with torch.no_grad():
        return campaign(case.campaign).run(case, settings or Settings())
