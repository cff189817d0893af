import math

import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, relative_error, seeded
from torchchan.datasets import SequenceDataset
from torchchan.metrics import nmse, sgcs

from .common import CSI_LAYER, gaussian, received


@pytest.mark.parametrize("power", ["unit", "absolute"])
def test_received_grids_have_the_stated_snr_and_bits(power):
    batch = received(16, f"power={power}", snr_db=(0, 20))
    assert {"los", "delay_spread", "speed", "snr_db"} <= batch.keys()
    assert 0 <= batch["snr_db"].min() < batch["snr_db"].max() <= 20
    noise = (batch["y"] - batch["h"][:, :, 0] * batch["x"]).abs().square()
    assert_mean(noise / batch["noise_power"].view(-1, 1, 1, 1), 1)
    snr = batch["h"].abs().square().mean((1, 2, 3, 4)) / batch["noise_power"]
    torch.testing.assert_close(10 * snr.log10(), batch["snr_db"], atol=1e-3, rtol=0)
    stream = tc.ReceivedGrids()
    assert torch.equal(stream.pilots.extract(batch["x"]), stream.qam(batch["bits"]))
    assert torch.equal(batch["pilots"], batch["x"] * stream.pilots.mask((1, 14, 48)))
    assert_mean(batch["bits"], 0.5)


def test_several_users_arrive_as_through_the_layer():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(num_ut=2))
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12), tc.PanelArray(1, 3), tc.PanelArray(1, 1, "vh"))
    drop = sampler(3, generator=seeded())
    batch = tc.ReceivedGrids(2, 100, pilot_spacing=4)({"h": layer.response(drop)}, seeded())
    assert relative_error(batch["y"], layer(batch["x"], drop=drop)) < 1e-4
    assert batch["bits"].shape == (3, 2, 2, 2 * 12 * 12)


@pytest.mark.parametrize("antennas", [32, 48, 64])
@pytest.mark.parametrize("angle_bin", [5, -7])
def test_one_path_lands_in_its_angle_delay_bin(antennas, angle_bin):
    grid, azimuth = tc.OFDMGrid(60, 30e3, 1), math.asin(angle_bin / (antennas * 0.5))
    path = tc.PathSampler(
        torch.ones(1, 1, 1, 1, dtype=torch.complex64).expand(1, 1, 2, 2) * torch.eye(2),
        torch.tensor([[9 / grid.bandwidth]]),
        3.5e9,
        angles=torch.tensor([[[azimuth, 0.3, math.pi / 2, math.pi / 2]]]),
    )
    layer = tc.ChannelLayer(path, grid, tc.PanelArray(1, antennas), direction="downlink")

    def batch(transform):
        return tc.ChannelDataset(layer, 1, transform=transform).batch(0)

    whole, cut, short = tc.AngleDelayCSI(), tc.AngleDelayCSI(16, precursors=2), tc.AngleDelayCSI(9)
    h = batch(whole)["h"][:, :, :, 0]
    for transform, delay_bin in ((whole, 9), (cut, 11)):
        result = batch(transform)
        share = result["csi"][0, 0, angle_bin, delay_bin].abs().square() / h.abs().square().sum()
        assert float(share) == pytest.approx(1, abs=1e-4)
        assert float(result["lost_energy"]) < 1e-8
        assert relative_error(transform.inverse(result["csi"], 60), h) < 1e-4
    assert float(batch(short)["lost_energy"]) == pytest.approx(1)


@pytest.mark.parametrize("subcarriers", [24, 25])
@pytest.mark.parametrize("port_shape", [None, (2, 3, 2), (1, 2, 1, 3, 2)])
def test_the_inverse_misses_exactly_the_lost_energy(subcarriers, port_shape):
    h = gaussian(3, 2, 12, 1, subcarriers)
    whole, cut = tc.AngleDelayCSI(port_shape=port_shape), tc.AngleDelayCSI(10, precursors=3, port_shape=port_shape)
    assert relative_error(whole.inverse(whole({"h": h})["csi"]), h[:, :, :, 0]) < 1e-14
    batch = cut({"h": h})
    torch.testing.assert_close(nmse(cut.inverse(batch["csi"], subcarriers), h[:, :, :, 0]), batch["lost_energy"])


@pytest.mark.parametrize("overrides", [(), ("grid.num_subcarriers=156", "power=absolute")])
def test_eigenvectors_equal_those_of_eigh(overrides):
    layer = tc.config.load(CSI_LAYER, *overrides)
    batch = tc.ChannelDataset(layer, 16, transform=tc.EigenvectorCSI(13, rank=4)).batch(0)
    h = batch["h"][:, :, :, 0].cdouble().unflatten(-1, (13, -1))
    values, vectors = torch.linalg.eigh(torch.einsum("brisk,brjsk->bsij", h.conj(), h) / h.shape[-1])
    values, vectors = values.flip(-1)[..., :5].movedim(-1, 1), vectors.flip(-1)[..., :4].movedim(-1, 1)
    torch.testing.assert_close(batch["eigenvalues"].double(), values[:, :4], atol=0, rtol=5e-3)
    apart = (values[:, 1:] < 0.99 * values[:, :-1]).cumprod(1).bool()
    assert apart.double().mean() > 0.95
    assert sgcs(batch["csi"].cdouble(), vectors)[apart].min() > 1 - 1e-4
    torch.testing.assert_close(batch["csi"].norm(dim=-1), torch.ones(16, 4, 13))
    assert batch["csi"][..., 0].imag.abs().max() < 1e-6 and batch["csi"][..., 0].real.min() >= 0


def test_eigenvectors_of_degenerate_channels_and_their_gradient():
    stream = tc.EigenvectorCSI(1, rank=2)
    for h in (torch.zeros(4, 4), torch.ones(4, 4), torch.eye(4)):
        batch = stream({"h": h.cfloat()[None, :, :, None, None]})
        assert batch["csi"].isfinite().all()
        torch.testing.assert_close(batch["eigenvalues"].flatten(), torch.linalg.svdvals(h)[:2].square())
    assert torch.autograd.gradcheck(lambda h: stream({"h": h})["csi"], gaussian(1, 2, 3, 1, 1).requires_grad_())


def test_raw_csi_in_either_direction_and_with_noise():
    h = gaussian(8, 2, 6, 3, 40) * 1e-7
    assert torch.equal(tc.RawCSI(direction="Uplink")({"h": h.transpose(1, 2)})["csi"], h[:, :, :, 0])
    batch = tc.RawCSI(snr_db=10)({"h": h}, seeded())
    assert torch.equal(batch["clean_csi"], h[:, :, :, 0])
    assert_mean((batch["csi"] - batch["clean_csi"]).abs().square() / h.abs().square().mean(), 0.1)


def small_layer(direction, *options):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=list(options))
    return tc.ChannelLayer(
        sampler, tc.OFDMGrid(13, 180e3, 1), tc.PanelArray(2, 8, "cross"), tc.PanelArray(1, 4), direction
    )


def test_a_transform_takes_its_direction_from_the_layer():
    def csi(direction, /, **given):
        return tc.ChannelDataset(small_layer(direction), 2, transform=tc.EigenvectorCSI(13, **given)).batch(0)["csi"]

    assert csi("uplink").shape == (2, 1, 13, 32)
    assert sgcs(csi("uplink"), csi("downlink")).min() > 0.999
    assert csi("uplink", direction="downlink").shape == (2, 1, 13, 4)


def test_a_finished_uplink_batch_is_not_silently_taken_as_a_downlink(recwarn):
    batch = tc.ChannelDataset(small_layer("uplink"), 2).batch(0)
    assert tc.RawCSI(direction="uplink")(batch)["csi"].shape == (2, 4, 32, 13)
    assert tc.RawCSI(direction="downlink")(batch)["csi"].shape == (2, 32, 4, 13)
    assert not recwarn
    with pytest.warns(UserWarning, match="BS with 4 ports to a user with 32.*direction='uplink'") as caught:
        tc.RawCSI()(batch)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("subcarriers", "subbands", "width"),
    [(51, 13, 4), (51 * 12, 13, 48), (50 * 12, 13, 48), (273, 9, 32), (19 * 12, 7, 36), (17, 6, 3)],
)
def test_the_last_subband_may_be_shorter(subcarriers, subbands, width):
    h = gaussian(1, 1, 3, 1, subcarriers)
    batch = tc.EigenvectorCSI(subbands)({"h": h})
    for index, part in enumerate(h[0, 0, :, 0].split(width, 1)):
        values, vectors = torch.linalg.eigh(part.conj() @ part.T / part.shape[1])
        assert float(batch["eigenvalues"][0, 0, index]) == pytest.approx(float(values[-1]))
        assert sgcs(batch["csi"][0, 0, index], vectors[:, -1]) > 1 - 1e-4
    assert index + 1 == subbands == batch["csi"].shape[2]


CSI_TRANSFORMS = [
    tc.RawCSI,
    lambda **given: tc.AngleDelayCSI(6, **given),
    lambda **given: tc.EigenvectorCSI(13, **given),
]


@pytest.mark.parametrize("make", CSI_TRANSFORMS)
def test_a_sequence_is_transformed_step_by_step(make):
    layer = small_layer("uplink", tc.Mobility(3, 5e-3))
    batch = SequenceDataset(layer, 2, transform=make(snr_db=(0, 20))).batch(0)
    for step in range(3):
        torch.testing.assert_close(
            batch["clean_csi"][:, step], make(direction="uplink")({"h": batch["h"][:, step]})["csi"]
        )
    assert all(value.shape[:2] == (2, 3) for value in batch.values())


def test_a_sequence_has_one_noise_level():
    h = gaussian(4, 3, 2, 6, 1, 40) * torch.tensor([1.0, 0.1, 0.0]).view(3, 1, 1, 1, 1)
    batch = tc.RawCSI(snr_db=10)({"h": h}, seeded())
    noise = (batch["csi"] - batch["clean_csi"]).abs().square() / h[:, :2].abs().square().mean()
    assert_mean(noise[:, 0], 0.1)
    assert_mean(noise[:, 1], 0.1)
    assert not batch["csi"][:, 2].any()


@pytest.mark.parametrize("make", CSI_TRANSFORMS)
def test_a_link_without_a_path_harms_no_other(make):
    h = gaussian(3, 2, 4, 1, 13)
    expected = make(snr_db=10)({"h": h}, seeded())
    h[1] = 0
    batch = make(snr_db=10)({"h": h.requires_grad_()}, seeded())
    torch.testing.assert_close(batch["csi"][::2], expected["csi"][::2])
    assert not batch["csi"][1].any()
    sum(value.real.sum() for value in batch.values()).backward()
    assert h.grad.isfinite().all()


def test_edits_are_checked_and_applied():
    transform = tc.EigenvectorCSI(13)
    transform.snr_db, transform.num_subbands, transform.direction = 5, 2, "Uplink"
    batch = transform({"h": gaussian(1, 6, 2, 1, 4)})
    assert batch["csi"].shape == (1, 1, 2, 6) and batch["snr_db"].tolist() == [5]
    with pytest.raises(ValueError, match="direction='up'"):
        transform.direction = "up"


@pytest.mark.parametrize(
    ("transform", "shape", "message"),
    [
        (tc.RawCSI(), (1, 1, 2, 2, 4, 1, 12), "one BS and one user"),
        (tc.RawCSI(), (1, 32, 1, 1, 12), "same direction"),
        (tc.AngleDelayCSI(32), (1, 1, 4, 1, 12), "num_delays=32"),
        (tc.AngleDelayCSI(port_shape=(2, 8, 2)), (1, 1, 4, 1, 12), "32 ports"),
        (tc.EigenvectorCSI(13), (1, 1, 4, 1, 12), "must divide"),
        (tc.EigenvectorCSI(1, rank=2), (1, 1, 4, 1, 12), "rank=2"),
        (tc.ReceivedGrids(), (1, 1, 4, 14, 12), "4 pilot combs"),
    ],
)
def test_channels_that_do_not_fit(transform, shape, message):
    with pytest.raises(ValueError, match=message):
        transform({"h": gaussian(*shape)})
