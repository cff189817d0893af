"""The simulation assumptions of TR 36.873 Tables 8.2-1 and 8.2-2, and of TR 38.901 Tables 7.8-1 to 7.8-2A."""

from typing import Any

from ..antennas import PanelArray
from ..layers import OFDMGrid
from ..layouts import HexagonalGrid, IndoorOffice, Layout
from ..scenarios import InF, InH, Scenario, SMa, UMa, UMi
from ..stats import LinkBudget
from .campaign import Case, Settings, campaign

USERS_PER_NETWORK = 8
TOP_OF_FR1_GHZ = 7.125
_SCENARIOS: dict[str, type[Scenario]] = {"UMa": UMa, "UMi": UMi, "SMa": SMa, "InH": InH, "InF": InF}
_PRB = 180e3


def spec(case: Case, settings: Settings) -> str:
    """The revision whose tables the case uses."""
    return settings.spec or campaign(case.campaign).spec


def can_run(case: Case, settings: Settings) -> bool:
    """Whether that revision has the case's campaign and scenario."""
    revision, kind = spec(case, settings), _SCENARIOS.get(case.scenario.partition("-")[0], Scenario)
    return revision in campaign(case.campaign).specs and revision in kind._specs


def scenario(case: Case, settings: Settings) -> Scenario:
    """The case's scenario."""
    carrier, revision = case.carrier_ghz * 1e9, spec(case, settings)
    if case.scenario == "InH":
        return InH(carrier, revision, office="open")
    if case.scenario == "SMa":
        return SMa(carrier, revision, o2i="low-a", vegetation=0.0)  # Table 7.8-1A
    urban = {"UMa": UMa, "UMi": UMi}[case.scenario]
    if not is_36873(case):
        return urban(carrier, revision, o2i="mixed")
    # Clause 8.2: the curves are V12.0.0's. It had this XPR, and the zenith scaling that TR 38.900 took over.
    early = urban(carrier, revision, o2i="fixed", overrides={"o2i": {"xpr_std_db": 11.0}})
    early._zenith_spec = "38.900"
    return early


def layout(case: Case, settings: Settings, **arguments: Any) -> Layout:
    """The office, or 19 sites with wrap-around. Few users share a network, so samples are all but independent."""
    arguments.setdefault("ut_downtilt_deg", settings.ut_downtilt_deg)
    if case.scenario == "InH":
        return IndoorOffice(USERS_PER_NETWORK, **arguments)
    return HexagonalGrid(USERS_PER_NETWORK, wrap=settings.wrap, **arguments)


def column(case: Case) -> PanelArray:
    """The BS antenna of the large-scale campaigns."""
    if case.config == 2:
        return PanelArray(element="sector")
    return PanelArray(10, 1, "v", "sector", ports=(1, 1), downtilt_deg=downtilt_deg(case))


def bs_array(case: Case) -> PanelArray:
    """The BS antenna of the full campaigns."""
    tilt = downtilt_deg(case)
    if is_36873(case) and case.config == 2:
        return PanelArray(10, 2, "cross", "sector", ports=(1, 2), downtilt_deg=tilt, polarization_model=1)
    if not is_36873(case) and case.config == 1:
        return PanelArray(4, 4, "cross", "sector", panels=(1, 2), panel_spacing=2.5, ports=(1, 1), downtilt_deg=tilt)
    return PanelArray(2, 2, "v", "sector")


def ut_array(case: Case) -> PanelArray:
    """The user's antenna in the full campaigns."""
    if not is_36873(case):
        return PanelArray(1, 1, "vh")
    return PanelArray(1, 2, "v") if case.config == 1 else PanelArray(1, 1, "vh", polarization_model=1)


def budget(case: Case) -> LinkBudget:
    """Transmit power and bandwidth. Carriers between the TRs' take those of 6 GHz up to 7.125 GHz."""
    if is_36873(case):
        return LinkBudget(46.0 if case.scenario == "UMa" else 41.0, 10e6)
    low = case.carrier_ghz <= TOP_OF_FR1_GHZ
    power = {"InH": 24.0, "SMa": 49.0, "UMa": 49.0 if low else 35.0, "UMi": 44.0 if low else 35.0}[case.scenario]
    return LinkBudget(power, 20e6 if low else 100e6)


def grid(case: Case) -> OFDMGrid:
    """One symbol of LTE's PRBs, which fill 90% of the bandwidth."""
    return OFDMGrid(12 * round(0.9 * budget(case).bandwidth / _PRB), _PRB / 12, 1)


def is_36873(case: Case) -> bool:
    """Whether the case follows TR 36.873's set-up, whichever tables it is run with."""
    return campaign(case.campaign).spec == "36.873"


def downtilt_deg(case: Case) -> float:
    """The electrical downtilt. SMa's is mechanical instead."""
    return {"InH": 20.0, "SMa": 0.0}.get(case.scenario, 12.0)
