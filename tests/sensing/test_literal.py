"""The targets and their channels equal a literal transcription of the TR, and the tables equal tr3gpp's."""

import re

import numpy as np
import pytest
import torch

import torchchan as tc
from torchchan.samplers.pipeline import Pipeline
from torchchan.samplers.sensing.echoes import Draws
from torchchan.scenarios.tables import sensing

from ..helpers import relative_error, seeded
from . import literal

CARRIER = 3.5e9


@pytest.mark.parametrize("kind", sensing.KINDS)
def test_cross_sections(kind):
    target, expected = tc.Target(kind).double(), literal.Scatterer(kind)
    assert (target.rcs_dbsm, target.rcs_std_db) == (expected.mean_db, expected.std_db)
    assert target._table.xpr_db == expected.xpr
    incident, change = torch.randn(2, 1500, 3, dtype=torch.float64, generator=seeded()).unbind()
    incident = torch.cat(
        (
            incident[:600],
            torch.eye(3)[:, None].mul(torch.tensor([[1], [-1]])).flatten(0, 1).repeat(150, 1) + 0.1 * incident[600:],
        )
    )
    scattered = incident + change * torch.tensor([0.0, 0.1, 5.0]).repeat(500)[:, None]
    incident, scattered = (vector / vector.norm(dim=-1, keepdim=True) for vector in (incident, scattered))
    point = torch.arange(1500) % target.num_points
    values = [expected.sigma_md_db(*row) for row in zip(incident.numpy(), scattered.numpy(), point, strict=True)]
    np.testing.assert_allclose(target.cross_section_db(incident, scattered, point), values, atol=1e-5)


def test_reference_point_tables():
    names = {"UMi": "UMi", "UMa": "UMa", "RMa": "RMa", "Indoor office": "InH", "Indoor Factory": "InF"}
    for station, number in (("bs", "7.9.4.2-1"), ("ut", "7.9.4.2-2-part1")):
        table = [list(row.values()) for row in literal.rows(number)]
        expected = {names[name.partition(" /")[0]]: tuple(map(float, values)) for name, *values in table}
        assert sensing.REFERENCE_POINTS[station] == expected
    for name, *formulas in (row.values() for row in literal.rows("7.9.4.2-2-part2")):
        for h in (1.5, 120.0):
            expected = [eval(re.sub(r"(?<=\d)h", "*h", formula), {"h": h}) for formula in formulas]
            assert sensing.aerial_reference_points(name[:3], h) == pytest.approx(expected, rel=1e-12)


def recorded(monkeypatch, owner, name):
    results, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: results.append(original(*arguments)) or results[-1])
    return results


@pytest.mark.parametrize(
    ("kind", "receiver", "los"),
    [("uav-small", None, True), ("vehicle-multipoint", None, False), ("uav-large", "bs", True), ("agv", "bs", None)],
)
def test_the_target_channel(kind, receiver, los, monkeypatch):
    motion = {"tx_velocity": [1, 2, 0], "target_velocity": [-20, 9, 3], "target_orientation": [0.7, 0.2, -0.3]}
    if receiver:
        motion["rx_velocity"] = [0, -3, 1]
    place = [[[70, 40, 60 if "uav" in kind else 1]]]
    scene = tc.Scene([[[0, 0, 25]]], place, receiver and [[[80, 30, 25]]], **motion, los=los)
    if los is None:  # The link to the receiver, 14 m away, is always LOS.
        scene = scene.replace(tx_position=[[[-900, 0, 25]]])
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [tc.Target(kind)], receiver=receiver, background=False)
    array, grid = tc.AntennaArray([[0.0, 0.0, 1.0]], "vh"), tc.OFDMGrid(4, 1e6, 3, 1e-4)
    layer = tc.ChannelLayer(sampler, grid, array, array, "downlink", "absolute").double()
    drops = recorded(monkeypatch, Pipeline, "drop")
    uniform, normal, phases = (recorded(monkeypatch, Draws, name) for name in ("uniform", "normal", "phases"))
    h = layer.response(sampler(scene, generator=seeded(2)))[0, 0, :, 0]
    drops = [drops[0].select(torch.tensor([[[bs]]])) for bs in range(drops[0].shape[1])]
    assert los is not None or [bool(drop.los) for drop in drops] == [False, True]

    motion = {name: np.array(value) for name, value in ({"rx_velocity": motion["tx_velocity"]} | motion).items()}
    expected, axes = 0, (grid.frequencies.numpy(), np.arange(3) * grid.symbol_duration)
    for point in range(sampler.targets[0].num_points):
        draws = {
            "order": [values[0, 0, 0, point].numpy() for values in uniform],
            "rcs": normal[0][0, 0, 0, point].numpy(),
            "xpr": normal[1][0, 0, 0, point].numpy(),
            "phase": phases[0][:, :, 0, 0, 0, point].numpy(),
        }
        expected += literal.target_channel(literal.Scatterer(kind), motion, drops, point, draws, CARRIER, *axes)
    assert relative_error(h, expected) < 1e-6
