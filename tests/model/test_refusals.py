"""Bad input gets an error that names the argument, the unit and the fix. Leaving the TR's range warns once."""

import math
import subprocess
import sys
import warnings

import pytest
import torch

import torchchan as tc

from ..helpers import one_link

BS, UT = torch.tensor([[[0, 0, 25.0]]]), torch.tensor([[[99, 0, 1.5]]])


def sampler(*options, scenario=None, **layout):
    return tc.ChannelSampler(scenario or tc.UMa(3.5e9), tc.SingleSector(**layout), options=list(options))


def call(x=None, **arguments):
    return tc.ChannelLayer(sampler())(torch.ones(2, 1, 14, 132) if x is None else x, **arguments)


REFUSED = {
    r"carrier_frequency=3.5 .* Hz\. Did you mean 3.5e9": lambda: tc.UMa(3.5),
    "carrier_frequency=nan must be a finite number in Hz": lambda: tc.UMi(math.nan),
    "carrier_frequency='3.5e9' must be a number in Hz": lambda: tc.RMa("3.5e9"),
    "spec='38.902' is not known. Choose one of": lambda: tc.UMa(3.5e9, "38.902"),
    "spec='36.873' has no InF": lambda: tc.InF(3.5e9, "36.873"),
    "spec='38.901-v16' has no SMa": lambda: tc.SMa(3.5e9, "38.901-v16"),
    "o2i=50 .* Did you mean 50e-2": lambda: tc.UMa(3.5e9, o2i=50),
    "optional_nlos=True is not in spec='36.873'": lambda: tc.UMa(2e9, "36.873", optional_nlos=True),
    "no entry 'k_mean'. The nearest are k_mean_db": lambda: sampler(
        scenario=tc.UMa(3.5e9, overrides={"los": {"k_mean": 1}})
    ),
    "not positive definite": lambda: sampler(scenario=tc.UMa(3.5e9, overrides={"los": {"corr_asa_ds": -0.99}})),
    "num_clusters=9 has no scaling": lambda: sampler(scenario=tc.UMa(3.5e9, overrides={"los": {"num_clusters": 9}})),
    "scenario must be a Scenario": lambda: tc.ChannelSampler("uma"),
    r"speed=\(9, 1\) .* m/s. Did you mean \(1, 9\)": lambda: tc.SingleSector(speed=(9, 1)),
    "num_ut=0 is outside": lambda: tc.SingleSector(0),
    "min_distance=35 m leaves too little": lambda: sampler(isd=60),
    "batch_size=2.5 must be a whole number": lambda: sampler()(2.5),
    "past the limit .* smaller batch_size": lambda: sampler()(10**9),
    "subcarrier_spacing=30 .* Hz. Did you mean 30e3": lambda: tc.OFDMGrid(subcarrier_spacing=30),
    "cyclic_prefix=2.3 .* s. Did you mean 2.3e-6": lambda: tc.OFDMGrid(cyclic_prefix=2.3),
    "polarization='x' is not known": lambda: tc.PanelArray(polarization="x"),
    r"ports=\(3, 1\) must divide rows=4": lambda: tc.PanelArray(4, 1, ports=(3, 1)),
    "downtilt_deg=102 .* degrees from broadside": lambda: tc.PanelArray(4, 1, ports=(1, 1), downtilt_deg=102),
    "downtilt_deg steers the elements behind a port": lambda: tc.PanelArray(4, 1, downtilt_deg=12),
    "panels overlap": lambda: tc.PanelArray(4, 4, panels=(1, 2), panel_spacing=1),
    "rows x cols x panels": lambda: tc.PanelArray(10**5, 10**5),
    r"positions has shape \[4, 2\].* wavelengths": lambda: tc.AntennaArray(torch.zeros(4, 2)),
    r"weights has shape \[4\]": lambda: tc.AntennaArray(torch.zeros(4, 3), weights=torch.ones(4)),
    r"ut_position has shape \[1, 3\]. Pass shape \[B, ut, 3\], in m": lambda: tc.Topology(BS, UT[0]),
    "ut_position holds NaN": lambda: tc.Topology(BS, UT * math.nan),
    r"ut_position\[0, 0\] is at bs_position\[0, 0\]": lambda: tc.Topology(BS, BS),
    "ut_position has z = 0 m": lambda: tc.Topology(BS, UT * torch.tensor([1, 1, 0])),
    "bs_orientation holds 12, but its unit is radians": lambda: tc.Topology(BS, UT, torch.tensor([0, 12.0, 0])),
    "indoor has dtype torch.float32. Pass booleans": lambda: tc.Topology(BS, UT, indoor=torch.tensor([[0.8]])),
    r"los has shape \[1, 2\]": lambda: tc.Topology(BS, UT, los=torch.ones(1, 2, dtype=torch.bool)),
    "the same batch size": lambda: tc.Topology(BS.expand(2, 1, 3), UT.expand(3, 1, 3)),
    "topology is on meta but the sampler is on cpu": lambda: sampler()(one_link().to("meta")),
    "power='normal' is not known": lambda: tc.ChannelLayer(sampler(), power="normal"),
    "sampler must be a Sampler": lambda: tc.ChannelLayer(tc.UMa(3.5e9)),
    r"x has shape \[2, 1, 132, 14\].*\[B, tx, 1, 14, 132\]": lambda: call(torch.ones(2, 1, 132, 14)),
    "the drop has batch size 3": lambda: call(drop=sampler()(3)),
    "2 transmitters": lambda: call(drop=sampler(num_ut=2)(2)),
    r"snr_db has shape \[3\].* dB": lambda: call(snr_db=torch.zeros(3)),
    "snr_db=nan must be a finite number in dB": lambda: call(snr_db=math.nan),
    "noise_power=-90 is outside": lambda: call(noise_power=-90),
    "snr_db and noise_power both": lambda: call(snr_db=1, noise_power=1),
    "out must be an earlier result": lambda: tc.ChannelLayer(sampler()).response(sampler()(1), out=torch.ones(3)),
    "The response would have shape": lambda: tc.ChannelLayer(sampler(), tc.OFDMGrid(3000, 3e4, 10**6)).response(
        sampler()(2)
    ),
    "BlockageA is not in spec='36.873'": lambda: sampler(tc.BlockageA(), scenario=tc.UMa(2e9, "36.873")),
    "defines BlockageA for .* not for InF": lambda: sampler(tc.BlockageA(), scenario=tc.InF(2e9)),
    "defines NearField for .* not for RMa": lambda: sampler(tc.NearField(), scenario=tc.RMa(2e9)),
    "AbsoluteDelay for InF only": lambda: sampler(tc.AbsoluteDelay(), scenario=tc.UMa(2e9, "38.901-v16")),
    "HandGrip up to 8.4 GHz": lambda: sampler(tc.HandGrip(), scenario=tc.UMa(28e9)),
    "HandGrip needs ut_array=tc.HandheldArray": lambda: call(drop=sampler(tc.HandGrip())(2)),
    "BlockageA twice": lambda: sampler(tc.BlockageA(), tc.BlockageA()),
    "BeamSquint is an option of the layer": lambda: sampler(tc.BeamSquint()),
    "BeamSquint assumes plane waves.* NearField": lambda: tc.ChannelLayer(
        sampler(), options=[tc.BeamSquint()]
    ).response(sampler(tc.NearField())(1)),
    "soft_los=True needs procedure='B'": lambda: sampler(tc.Mobility(), tc.SpatialConsistency(soft_los=True)),
    "no rule for MultiFrequency": lambda: sampler(tc.Mobility(), tc.MultiFrequency([6e9])),
    "soft_los=True draws the LOS state": lambda: sampler(tc.SpatialConsistency(soft_los=True), los=True)(1),
    "move up to 3 m .* procedure A allows 1 m": lambda: sampler(tc.Mobility(interval=0.1), speed=30),
    "A Trajectory needs .*Mobility": lambda: sampler()(tc.Trajectory(one_link(), UT.expand(1, 2, 1, 3))),
    "start_time=1 is outside .* trajectory's duration": lambda: call(drop=sampler(tc.Mobility())(2), start_time=1.0),
    "move up to 30 m": lambda: sampler(tc.Mobility(interval=1))(one_link(bs_velocity=torch.tensor([30.0, 0, 0]))),
    "move up to 99 m": lambda: sampler(tc.Mobility())(
        tc.Trajectory(one_link(), torch.stack((UT, UT * torch.tensor([2, 1, 1])), 1)).to("cpu")
    ),
    "below ground after 1.5 s": lambda: sampler(tc.Mobility(5, 1, "B"))(
        one_link(ut_velocity=torch.tensor([0, 0, -1.0]))
    ),
    "Give the layout floors='ground'": lambda: sampler(tc.SpatialConsistency(indoor_share=0.5)),
    "options must be a list": lambda: tc.ChannelLayer(sampler(), options=tc.BeamSquint()),
    "carrier_frequencies=28 .* Did you mean 28e9": lambda: tc.MultiFrequency([28]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message]()


def test_what_the_tables_came_from_is_fixed():
    made = sampler()
    with pytest.raises(AttributeError, match="list cannot be changed"):
        sampler().options.append(tc.BlockageA())
    with pytest.raises(AttributeError, match="Make a new ChannelSampler"):
        made.scenario = tc.UMi(28e9)
    with pytest.raises(AttributeError):
        made.scenario.carrier_frequency = 28e9
    made(1).carrier_frequency.mul_(2)
    assert made(1).carrier_frequency == 3.5e9


WARNED = {
    "28 GHz is outside the 2 to 6 GHz": lambda: tc.UMa(28e9, "36.873"),
    "28 GHz is outside the 0.5 to 7 GHz": lambda: tc.RMa(28e9),
    "speed reaches 200 m/s": lambda: [made := sampler(speed=200), made(1), made(1)],
    "distance reaches 6000 m": lambda: [made := sampler(), made(one_link(1, 6000)), made(one_link(1, 7000))],
    "ut_height reaches 40 m": lambda: [made := sampler(), made(one_link(ut_height=40)), made(one_link(ut_height=40))],
    "cyclic prefix of 0.10 us is shorter": lambda: tc.ChannelLayer(sampler(), tc.OFDMGrid(cyclic_prefix=1e-7)),
    "up to 10% of the carrier": lambda: tc.ChannelLayer(sampler(), tc.OFDMGrid(500, 1e6, 1)),
}


@pytest.mark.parametrize("message", WARNED)
def test_warns_once(message):
    with pytest.warns(tc.ValidityWarning, match=message) as caught:
        WARNED[message]()
    assert len(caught) == 1


@pytest.mark.parametrize("scenario", [tc.UMa, tc.UMi, tc.RMa, tc.InH, tc.InF, tc.SMa])
def test_the_defaults_do_not_warn(scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            tc.ChannelLayer(tc.ChannelSampler(scenario(3.5e9, "38.901-V19")))(torch.ones(2, 1, 14, 132))
            .isfinite()
            .all()
        )


def test_the_import_is_light():
    heavy = "{'lightning', 'matplotlib', 'torchmetrics', 'h5py', 'sionna', 'jsonargparse'}"
    subprocess.run([sys.executable, "-c", f"import sys, torchchan; assert not {heavy} & set(sys.modules)"], check=True)
