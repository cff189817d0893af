"""An edit to a sampler's scenario, options or attachment gives what a new sampler would, or is refused."""

import pytest
import torch

import torchchan as tc

from ..helpers import seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

SCENARIO_EDITS = [
    ("UMa", "o2i", "high"),
    ("UMa", "spec", "38.901-v16"),
    ("UMa", "optional_nlos", True),
    ("UMi", "overrides", {"nlos": {"num_clusters": 25}}),
    ("RMa", "spec", "38.900"),
    ("RMa", "car_loss_db", 20),
    ("RMa", "building_height", 20),
    ("RMa", "street_width", 8),
    ("SMa", "vegetation", 0.9),
    ("InH", "office", "mixed"),
    ("InH", "optional_nlos", True),
    ("InF", "hall", (100, 50, 12)),
    ("InF", "clutter_density", 0.9),
    ("InF", "clutter_size", 0.5),
    ("InF", "clutter_height", 7),
]
OPTION_EDITS = [
    (tc.SpatialConsistency, {}, "seed", 4),
    (tc.SpatialConsistency, {}, "soft_los", True),
    (tc.MultiFrequency, {"carrier_frequencies": [9e9]}, "carrier_frequencies", [1e9, 28e9]),
    (tc.LargeBandwidth, {}, "num_rays", 3),
    (tc.GroundReflection, {}, "material", "Metal"),
    (tc.BlockageA, {}, "self_blocking", "portrait"),
    (tc.MovingScatterers, {"max_speed": 3}, "share", 0.9),
    (tc.NearField, {}, "ut_side", True),
    (tc.Mobility, {"num_steps": 2}, "procedure", "b"),
]


def outcome(sampler):
    drop = sampler(24, generator=seeded())
    parts = (drop.gain_db, drop.rays.delay, drop.rays.magnitude, drop.rays.scatterer_speed, drop.rays.source_distance)
    return torch.cat([part.flatten() for part in (*parts, *(band.gain_db for band in drop.bands)) if part is not None])


def assert_applied(sampler, edit, fresh):
    before = outcome(sampler)
    edit()
    assert torch.equal(outcome(sampler), outcome(fresh))
    assert not torch.equal(outcome(sampler), before)


@pytest.mark.parametrize(("kind", "name", "value"), SCENARIO_EDITS)
@pytest.mark.parametrize("carriers", [[], [7e9]])
def test_a_scenarios_attribute(kind, name, value, carriers):
    def sampler(**arguments):
        options = [tc.MultiFrequency(carriers)] if carriers else []
        return tc.ChannelSampler(getattr(tc, kind)(6e9, **arguments), options=options).double()

    edited = sampler()
    assert_applied(edited, lambda: setattr(edited.scenario, name, value), sampler(**{name: value}))


@pytest.mark.parametrize(("kind", "arguments", "name", "value"), OPTION_EDITS)
def test_an_options_attribute(kind, arguments, name, value):
    edited, fresh = (
        tc.ChannelSampler(tc.UMi(6e9), options=[kind(**given)]) for given in (arguments, arguments | {name: value})
    )
    assert_applied(edited, lambda: setattr(edited.options[0], name, value), fresh)


def test_an_entry_inside_overrides():
    edited, fresh = (tc.ChannelSampler(tc.UMa(6e9, overrides={"o2i": {"lg_ds_mean": lg}})) for lg in (-7, -6))
    assert_applied(edited, lambda: edited.scenario.overrides["o2i"].update(lg_ds_mean=-6), fresh)
    assert edited.channel_length == fresh.channel_length


@pytest.mark.parametrize("through_the_tier", [False, True])
def test_a_hetnet_and_its_macro_tier_have_one_setting(through_the_tier):
    def sampler(o2i):
        return tc.ChannelSampler(tc.HetNet(tc.UMa(2e9, o2i=o2i), tc.UMi(2e9)), tc.HeterogeneousGrid(num_sites=1))

    edited = sampler(None)
    target = edited.scenario.macro if through_the_tier else edited.scenario
    assert_applied(edited, lambda: setattr(target, "o2i", "high"), sampler("high"))


def test_tables_that_were_rebuilt_in_inference_mode_serve_a_backward_pass():
    sampler = tc.ChannelSampler(tc.UMa(6e9))
    sampler.scenario.o2i = "high"
    with torch.inference_mode():
        sampler(1)
    ut = torch.tensor([[[90.0, 0.0, 1.5]]], requires_grad=True)
    sampler(tc.Topology(torch.tensor([[[0.0, 0.0, 25.0]]]), ut), generator=seeded()).rays.angles.sum().backward()
    assert ut.grad.isfinite().all() and ut.grad.any()


def test_a_parameter_may_take_a_numbers_place():
    sampler = tc.ChannelSampler(tc.RMa(2e9), tc.SingleSector(indoor_share=0.0))
    sampler.scenario.car_loss_db = torch.nn.Parameter(torch.tensor(9.0))
    sampler(5).pathloss_db.sum().backward()
    assert float(sampler.scenario.car_loss_db.grad) == 5


REFUSED = {
    "list cannot be changed": lambda s: s.options.__setitem__(0, tc.BlockageA()),
    "Make a new ChannelSampler": lambda s: setattr(s, "options", []),
    "o2i='thick' is not known": lambda s: setattr(s.scenario, "o2i", "thick"),
    "car_loss_db=-3 is outside": lambda s: setattr(s.scenario, "car_loss_db", -3),
    "is not in spec='36.873'": lambda s: setattr(s.scenario, "spec", "36.873"),
    "overrides has the state 'indoor'": lambda s: s.scenario.overrides.update(indoor={"lg_ds_mean": -7}),
    "soft_los=True needs procedure='B'": lambda s: setattr(s.options[0], "soft_los", True),
    "Give the layout floors='ground'": lambda s: setattr(s.options[0], "indoor_share", 0.5),
    "interval=500 .* Did you mean 500e-3": lambda s: setattr(s.options[1], "interval", 500),
    "soft_los='no' must be True or False": lambda s: setattr(s.options[0], "soft_los", "no"),
    "scenario.with_carrier": lambda s: setattr(s.scenario, "carrier_frequency", 7e9),
    "by='sinr' is not known": lambda s: setattr(s.attachment, "by", "sinr"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_at_the_edit_or_at_every_later_call(message):
    options = [tc.SpatialConsistency(), tc.Mobility(2)]
    sampler = tc.ChannelSampler(tc.UMa(6e9), tc.SingleSector(), attachment=tc.Attachment(), options=options)
    for _ in range(2):
        with pytest.raises((AttributeError, TypeError, ValueError), match=message):
            REFUSED[message](sampler)
            sampler(1)
