"""Options and scenarios of a user's own, through the public hooks."""

import ast
import copy
import math
import pickle

import pytest
import torch
from scipy import stats

import torchchan as tc
from torchchan.options import STAGES, Option, RandomVariable

from ..helpers import ROOT, SIGMAS, assert_mean, one_link, scattered, seeded

COMPANY = {
    "alone": lambda: [],
    "procedure A": lambda: [tc.Mobility(3)],
    "soft LOS": lambda: [tc.SpatialConsistency(soft_los=True)],
    "bands": lambda: [tc.MultiFrequency([28e9])],
    "all": lambda: [tc.Mobility(3, procedure="B"), tc.SpatialConsistency(soft_los=True), tc.MultiFrequency([28e9])],
    "more paths": lambda: [tc.LargeBandwidth(3), tc.GroundReflection()],
}


class Foliage(Option):
    def __init__(self, loss_db=6.0):
        super().__init__()
        self.loss_db = loss_db

    def modify(self, drop, context):
        return drop.replace(pathloss_db=drop.pathloss_db + self.loss_db)


class Probe(Option):
    """Keeps what a variable gave in each call of `modify`."""

    def __init__(self, *arguments, **keywords):
        super().__init__()
        self.variable = RandomVariable(*arguments, **keywords)
        self.seen, self.drops = [], []

    def modify(self, drop, context):
        self.seen.append(context.draw(self.variable))
        self.drops.append(drop)
        return drop


def draw(options, topology=None, scenario=None, **arguments):
    sampler = tc.ChannelSampler(scenario or tc.UMi(3.5e9), options=options, **arguments).double()
    return sampler(scattered(2, 2, 2) if topology is None else topology, generator=seeded())


def pairs(count, apart):
    ut = torch.tensor([[[100.0, 0.0, 1.5], [100.0, apart, 1.5]]]).expand(count, 2, 3)
    return tc.Topology(torch.tensor([[[0.0, 0.0, 10.0]]]), ut, los=False)


@pytest.mark.parametrize("company", COMPANY)
def test_a_loss_applies_once_in_every_band_and_snapshot(company):
    plain, wooded = draw(COMPANY[company]()), draw([Foliage(), *COMPANY[company]()])
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9)), tc.OFDMGrid(4, 30e3, 1), power="absolute").double()
    for one, other in zip((plain, *plain.bands), (wooded, *wooded.bands), strict=True):
        torch.testing.assert_close(other.pathloss_db, one.pathloss_db + 6)
        ratio = layer.response(other, 7e-3) / layer.response(one, 7e-3)
        torch.testing.assert_close(ratio, torch.full_like(ratio, 10**-0.3))


@pytest.mark.parametrize("company", COMPANY)
@pytest.mark.parametrize("per", ["user", "link", "cluster", "ray"])
def test_a_variable_has_the_shape_of_what_it_belongs_to(company, per):
    probe = Probe("normal", per, count=2)
    draw([probe, *COMPANY[company]()])
    for values, drop in zip(probe.seen, probe.drops, strict=True):
        like = {"user": drop.los[:, :1], "link": drop.los, "cluster": drop.clusters.power, "ray": drop.rays.power}[per]
        assert values.shape == (2, *like.shape) and values.dtype == torch.float64
        if per == "ray":  # Only the LOS ray repeats a value.
            own = values[0, 0, 0, 0, 1:][drop.rays.power[0, 0, 0, 1:] > 0]
            assert len(own.unique()) == len(own)


@pytest.mark.parametrize("distribution", ["uniform", "normal", "angle"])
@pytest.mark.parametrize("distance", [None, 20.0, math.inf])
def test_a_variable_has_its_distribution(distribution, distance):
    probe = Probe(distribution, correlation_distance=distance)
    draw([probe] if distance is None else [probe, tc.SpatialConsistency()], one_link(400, los=True), tc.RMa(3e9))
    law = {"uniform": stats.uniform(), "normal": stats.norm(), "angle": stats.uniform(-math.pi, 2 * math.pi)}
    assert stats.kstest(probe.seen[0].flatten(), law[distribution].cdf).pvalue > 1e-4


@pytest.mark.parametrize(("per", "declared", "distance"), [("link", 20.0, 20), ("user", 8.0, 8), ("link", None, 15)])
def test_a_variable_becomes_spatially_consistent(per, declared, distance):
    for extra, expected in (([], 0.0), ([tc.SpatialConsistency()], math.exp(-0.5))):
        probe = Probe("normal", per, declared, count=20)
        draw([probe, *extra], pairs(100, distance / 2))
        assert_mean(probe.seen[0].prod(-1), expected)


def test_a_clusters_variable_follows_its_cluster_through_the_sorting():
    probe = Probe("normal", "cluster", math.inf)
    drop = draw([probe, tc.SpatialConsistency()], pairs(30, 0.02))
    first, second = probe.seen[0][:, 0].unbind(1)
    place = (first[..., None] == second[:, None]).byte().argmax(-1)
    assert (place != torch.arange(19)).any()
    here, there = drop.clusters.power[:, 0].unbind(1)
    assert (here - there.gather(-1, place)).abs().mean() < 0.1 * here.mean()


def test_what_shares_a_variables_values():
    def seen(extra, topology=None, **keywords):
        probe = Probe("normal", "link", 5.0, **keywords)
        draw([probe, *extra], topology)
        return probe.seen

    for extra in ([], [tc.SpatialConsistency()]):
        assert torch.equal(*seen([tc.MultiFrequency([28e9]), *extra]))
        assert not torch.equal(*seen([tc.MultiFrequency([28e9]), *extra], per_band=True))
    assert torch.equal(*seen(COMPANY["soft LOS"]())[0].chunk(2))
    assert not torch.equal(*seen(COMPANY["soft LOS"](), per_state=True)[0].chunk(2))
    sectors = scattered(2, 2, 2, bs_position=torch.tensor([[[0.0, 0.0, 10.0]] * 2]))
    assert torch.equal(*seen([], sectors)[0].unbind(1))
    assert not torch.equal(*seen([], sectors, per_sector=True)[0].unbind(1))
    assert torch.equal(*seen([tc.Mobility(2)], held=True)[0][:2])
    assert not torch.equal(*seen([tc.Mobility(2)])[0][:2])


@pytest.mark.parametrize("distance", [20.0, math.inf])
def test_the_distributions_of_one_field_are_at_the_same_quantiles(distance):
    def seen(distribution):
        draw([probe := Probe(distribution, "link", distance, name="field"), tc.SpatialConsistency(1)])
        return probe.seen[0]

    uniform = seen("uniform")
    torch.testing.assert_close(torch.special.ndtr(seen("normal")), uniform)
    torch.testing.assert_close(seen("angle"), (2 * uniform - 1) * math.pi)


def test_an_option_can_reach_the_samplers_generator():
    def modify(self, drop, context):
        found.append(context.random.generator)
        return drop

    found, generator = [], seeded()
    for extra in ([], [tc.Mobility(2)], [tc.SpatialConsistency(soft_los=True)]):
        tc.ChannelSampler(tc.UMi(3e9), options=[*hooked(modify=modify), *extra])(1, generator=generator)
    assert found == [generator] * 3


def test_two_options_have_independent_variables():
    class Other(Option):
        variable = RandomVariable("normal", count=50)

        def modify(self, drop, context):
            self.seen = context.draw(self.variable)
            return drop

    for extra in ([], [tc.SpatialConsistency(1)]):
        probe, other = Probe("normal", count=50), Other()
        draw([probe, other, *extra])
        assert abs((probe.seen[0] * other.seen).mean()) < SIGMAS / math.sqrt(50)


def test_a_change_to_the_links_counts_in_attachment_and_shapes_the_clusters():
    class Shield(Option):
        variable = RandomVariable()

        def modify_links(self, links, context):
            self.before = context.draw(self.variable)
            loss_db = links.pathloss_db + torch.tensor([200.0, 0.0]).view(2, 1)
            return links.replace(pathloss_db=loss_db, lsp=links.lsp.replace(ds=2 * links.lsp.ds))

        def modify(self, drop, context):
            self.after = context.draw(self.variable)
            return drop

    shield = Shield()
    assert (draw([shield], attachment=tc.Attachment()).bs_index == 1).all()
    assert torch.equal(shield.after, shield.before[:, 1:])
    plain, wider = draw([], one_link(3)), draw([Option()], one_link(3))
    assert torch.equal(plain.clusters.delay, wider.clusters.delay)

    class Wider(Option):
        def modify_links(self, links, context):
            return links.replace(lsp=links.lsp.replace(ds=2 * links.lsp.ds))

    torch.testing.assert_close(draw([Wider()], one_link(3)).clusters.delay, 2 * plain.clusters.delay, atol=0, rtol=1e-9)
    links = tc.ChannelSampler(tc.UMi(3.5e9), options=[Wider()]).double().links(one_link(3), generator=seeded())
    torch.testing.assert_close(links.lsp.ds, 2 * plain.lsp.ds, atol=0, rtol=1e-9)


@pytest.mark.parametrize("company", ["alone", "procedure A", "bands"])
def test_a_change_to_the_clusters_reaches_the_rays(company):
    class Later(Option):
        def draw_clusters(self, context, proceed):
            drawn = proceed(context)
            return drawn._replace(clusters=drawn.clusters.replace(delay=drawn.clusters.delay + 1e-6))

    shift = draw([Later(), *COMPANY[company]()]).rays.delay - draw(COMPANY[company]()).rays.delay
    torch.testing.assert_close(shift, torch.full_like(shift, 1e-6), atol=1e-15, rtol=0)


def test_a_changed_los_state_sets_everything_after_it():
    class Open(Option):
        def modify_los(self, los, context):
            return torch.ones_like(los)

    torch.testing.assert_close(draw([Open()], one_link(9)).rays.power, draw([], one_link(9, los=True)).rays.power)


def test_options_run_by_stage_and_then_by_their_place_in_the_list():
    ran = []

    def option(name, stage):
        return type(name, (Option,), {"stage": stage, "modify": lambda self, drop, context: ran.append(name) or drop})()

    draw([option("c", "final"), option("b", "timing"), option("d", "final"), option("a", "blockage")])
    assert ran == ["a", "b", "c", "d"]


def test_the_built_in_options_give_one_drop_in_any_order():
    kinds = (tc.NearField, tc.SpatialNonStationarity, tc.GroundReflection, tc.BlockageA, tc.OxygenAbsorption)
    options = [tc.MovingScatterers(3.0), *(kind() for kind in kinds), tc.AbsoluteDelay(), tc.LargeBandwidth(3)]
    assert [option.stage for option in options] == [stage for stage in STAGES if stage in {o.stage for o in options}]
    one, other = (draw(given, scenario=tc.UMi(60e9)).rays for given in (options, options[::-1]))
    assert torch.equal(one.magnitude, other.magnitude) and torch.equal(one.visibility, other.visibility)


def test_an_options_parameter_is_learned_and_saved():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[Foliage(torch.nn.Parameter(torch.tensor(6.0))), tc.Mobility(2)])
    sampler(5).gain_db.sum().backward()
    assert float(sampler.options[0].loss_db.grad) == -5
    assert list(sampler.state_dict()) == ["options.0.loss_db"]


def test_a_sampler_with_variables_of_its_own_is_copied_and_pickled():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[Probe("normal"), tc.SpatialConsistency()])
    copies = (sampler, copy.deepcopy(sampler), pickle.loads(pickle.dumps(sampler)))
    for each in copies:
        each(2, generator=seeded())
        assert torch.equal(each.options[0].seen[0], sampler.options[0].seen[0])


def hooked(**members):
    return [type("Own", (Option,), members)()]


REFUSED = {
    "Own returned NoneType": lambda: draw(hooked(modify=lambda self, drop, context: None)),
    "Own.stage='late' is not known": lambda: draw(hooked(stage="late")),
    "in modify_los instead": lambda: draw(hooked(modify_links=lambda self, links, _: links.replace(los=~links.los))),
    "has no name": lambda: draw(hooked(modify=lambda self, drop, context: context.draw(RandomVariable()))),
    "a hook that has no rays": lambda: draw(
        hooked(variable=RandomVariable(per="ray"), modify_links=lambda self, _, context: context.draw(self.variable))
    ),
    "'grip' in Own.constants is taken": lambda: draw([tc.HandGrip(), *hooked(constants=lambda *_: {"grip": [1.0]})]),
    "distribution='gaussian' is not known": lambda: RandomVariable("gaussian"),
    "correlation_distance=0 is outside .* m": lambda: RandomVariable(correlation_distance=0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSED[message]()


@pytest.mark.parametrize("parent", [tc.UMa, tc.RMa, tc.InF])
def test_a_subclass_under_a_new_family_keeps_its_parents_parameters(parent):
    class Campus(parent):
        family = "Campus"

    ours, theirs = (
        draw([tc.SpatialConsistency(), tc.AbsoluteDelay()], scattered(20, indoor=True), kind(3.5e9))
        for kind in (Campus, parent)
    )
    assert torch.equal(ours.rays.delay, theirs.rays.delay) and torch.equal(ours.pathloss_db, theirs.pathloss_db)


def test_a_scenario_supplies_its_own_parameters_or_is_told_which():
    class Mine(tc.Scenario):
        family = "Mine"

        def columns(self):
            return tc.UMi(3.5e9).columns()

        def los_probability(self, link):
            return 0 * link.d2d

        def path_loss(self, link, los):
            return 30 * link.d3d.log10()

    class Supplied(Mine):
        def option_parameters(self):
            return super().option_parameters()._replace(excess_delay=(-6.0, 0.0, 10.0))

    with pytest.raises(ValueError, match=r"not for Mine.*option_parameters\(\) supply cluster_distance and los_dist"):
        draw([tc.SpatialConsistency()], scenario=Mine(3.5e9))
    drop = draw([tc.AbsoluteDelay()], one_link(2, 300, 1.5), Supplied(3.5e9))
    assert drop.clusters.delay[..., 0].flatten().tolist() == pytest.approx([2e-6] * 2)


def test_each_tier_has_its_own_parameters():
    topology = scattered(50, 2, 1, low_power=torch.tensor([False, True]), los=False)
    macro, micro = tc.UMa(3.5e9), tc.UMi(3.5e9)
    both, *alone = (
        draw([tc.AbsoluteDelay(), tc.SpatialConsistency(1)], topology, s)
        for s in (tc.HetNet(macro, micro), macro, micro)
    )
    for bs, drop in enumerate(alone):
        torch.testing.assert_close(
            both.clusters.delay[:, bs, :, 0], drop.clusters.delay[:, bs, :, 0], atol=0, rtol=1e-9
        )


def test_the_steps_and_their_order_know_no_built_in_option():
    built_in = {
        name
        for name in tc.options.__all__
        if isinstance(kind := getattr(tc.options, name), type) and issubclass(kind, Option)
    } - {"Option"}
    for file in ("pipeline", "large_scale", "clusters", "rays"):
        tree = ast.parse((ROOT / f"torchchan/samplers/{file}.py").read_text(encoding="utf-8"))
        assert built_in.isdisjoint(node.name for node in ast.walk(tree) if isinstance(node, ast.alias))
