"""Several streams and users, from the transform through every receiver."""

import lightning
import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, relative_error, seeded
from torchchan import models
from torchchan.metrics import bit_errors, bitwise_mutual_information
from torchchan.models.estimation import Observation, interpolated
from torchchan.nr.dmrs import DMRS

from .common import gaussian


def uplink(users=2, polarization="v", speed=3.0, power="unit", subcarriers=12):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(users, speed))
    arrays = tc.PanelArray(2, 2, "cross", "sector"), tc.PanelArray(polarization=polarization)
    return tc.ChannelLayer(sampler, tc.OFDMGrid(subcarriers, 30e3, 14), *arrays, power=power)


def drawn(layer, size, seed=0, **settings):
    return tc.ChannelDataset(layer, size, seed=seed, transform=tc.ReceivedGrids(**settings)).batch(0)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("interferers", [0, 1])
def test_attached_users_arrive_as_through_the_layer(direction, interferers):
    layout, attachment = tc.HexagonalGrid(2, num_sites=7), tc.Attachment(interferers=interferers)
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), layout, attachment=attachment)
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12, 30e3, 14), direction=direction, power="fading")

    def both(batch, generator):
        batch = tc.ReceivedGrids(snr_db=100)(batch, generator)
        noise = layer(torch.zeros_like(batch["x"]), drop=batch.drop, snr_db=100.0, generator=generator)
        return batch | {"expected": layer(batch["x"], drop=batch.drop), "noise": noise}

    batch = tc.ChannelDataset(layer, 6, transform=both).batch(0)
    assert batch["y"].shape[1] == (21 if direction == "uplink" else 2)
    assert relative_error(batch["y"], batch["expected"]) < 1e-4
    heard = batch["noise_power"] > 1e-30
    assert_mean((batch["noise"][heard].abs().square() / batch["noise_power"][heard].view(-1, 1, 1, 1)).flatten(), 1)
    with pytest.raises(ValueError, match="receivers"):
        models.compare_receivers(models.LSReceiver(), layer)


@pytest.mark.parametrize("dmrs", [DMRS(1, 1), DMRS(2, 2, ports=(0, 3, 1)), DMRS(1, 1, 2, ports=(0, 4, 5))])
def test_ls_separates_cover_codes_and_knows_its_error(dmrs):
    flat, noise = gaussian(2000, 1, 3, 1, 1), torch.full((1, 1, 1, 1), 0.5)
    clean = (flat * dmrs.values((3, 14, 12))).sum(2)
    h, _ = interpolated(Observation(clean, 0 * noise, torch.ones(()), (3,)), dmrs)
    assert relative_error(h, flat.expand_as(h)) < 1e-6
    h, error = interpolated(Observation(clean + gaussian(2000, 1, 14, 12, seed=1) * 0.5**0.5, noise, noise, (3,)), dmrs)
    for place in ((0, 0, 0), (1, 6, 5), (2, 13, 11)):
        assert_mean((h - flat)[:, 0].abs().square().movedim(0, -1)[place], float(error[0][place]))


@pytest.mark.parametrize("link", [{}, {"dmrs": DMRS(1, 1)}, {"dmrs": DMRS(2, 1, 2, ports=(0, 1, 6, 7))}])
def test_lmmse_equals_the_joint_filter_of_all_streams(link):
    streams = 4 if link and link["dmrs"].length == 2 else 2
    h = drawn(uplink(streams, speed=30.0), 16, pilot_spacing=4)["h"][:, 0, :2, :, 0].cdouble()
    h = h / h.abs().square().mean((1, 3, 4), keepdim=True).sqrt()
    receiver = models.LMMSEReceiver(**link).double().fit([h])
    lines = (h.movedim(axis, 0).flatten(1) for axis in (1, 3, 4))
    ports, symbols, tones = (line @ line.mH / line.shape[1] for line in lines)
    covariance = torch.kron(torch.kron(ports, symbols), tones)
    values = receiver.pilots.values((streams, 14, 12))
    sent = values.repeat(1, 2, 1).flatten(1)
    total = sum(p[:, None] * covariance * p.conj() for p in sent) + 0.1 * torch.eye(len(covariance))
    # Every element has its expected power, so the receiver finds that the streams have power 1.
    y = gaussian(1, 2, 14, 12).sgn() * (values.abs().square().sum(0) + 0.1).sqrt()
    seen = Observation(y, torch.full((1, 1, 1, 1), 0.1).double(), torch.ones(()), (streams,))
    estimate, error = receiver._estimate(seen, {})
    for stream, pilots in enumerate(sent):
        gain = covariance * pilots.conj() @ torch.linalg.inv(total)
        assert relative_error(estimate[0, :, stream].flatten(), gain @ y.flatten()) < 1e-5
        left = (covariance - gain * pilots @ covariance).diagonal().real
        assert relative_error(error[0, stream], left.view(2, 14, 12).mean(0)) < 1e-4


@pytest.mark.parametrize(
    ("users", "polarization", "detector", "link"),
    [
        (1, "cross", "lmmse", {}),
        (3, "v", "ml", {"pilot_spacing": 5}),
        (2, "cross", "k-best", {"dmrs": DMRS(2, 1, num_cdm_groups_without_data=2)}),
    ],
)
def test_every_receiver_decodes_every_stream(users, polarization, detector, link):
    layer, link = uplink(users, polarization, speed=0.0), link | {"bits_per_symbol": 2}
    batch = drawn(layer, 4, snr_db=30, **link)
    unlabelled = {key: batch[key] for key in ("y", "noise_power", "pilots")}
    assert not bit_errors(models.PerfectCSIReceiver(**link, detector=detector)(batch), batch["bits"]).any()
    lmmse = models.LMMSEReceiver(**link, detector=detector).fit([drawn(layer, 64, 1, **link)["h"]])
    llr = models.LSReceiver(**link, detector=detector)(unlabelled)
    for found in (llr, lmmse(unlabelled)):
        assert bit_errors(found, batch["bits"]).float().mean() < 0.02
    assert relative_error(models.NeuralReceiver(**link, detector=detector)(unlabelled), llr) < 1e-6


def test_llrs_stay_calibrated_when_one_user_is_20_db_weaker():
    link, layer = {"dmrs": DMRS(1, 1, ports=(0, 2))}, uplink()
    h = drawn(layer, 64)["h"] * torch.tensor([1, 0.1]).view(2, 1, 1, 1)
    batch = tc.ReceivedGrids(snr_db=22, **link)({"h": h}, seeded())
    llr = models.LMMSEReceiver(**link).fit([drawn(layer, 128, 1)["h"]])(batch)[:, 1]
    low, own, high = (bitwise_mutual_information(llr * scale, batch["bits"][:, 1]).mean() for scale in (0.7, 1, 1.4))
    assert own > max(low, high)


def test_a_checkpoint_keeps_the_dmrs_and_the_detector(tmp_path):
    dmrs = DMRS(2, 1, ports=(0, 2), n_id=7)
    model = models.NeuralReceiver(dmrs=dmrs, detector="ml", width=4)
    data = tc.datasets.ChannelDataModule(uplink(), 2, 2, val_batches=1, transform=tc.ReceivedGrids(dmrs=dmrs))
    trainer = lightning.Trainer(accelerator="cpu", max_epochs=1, logger=False, enable_progress_bar=False)
    trainer.fit(model, datamodule=data)
    batch, path = drawn(uplink(), 2, dmrs=dmrs), next(tmp_path.rglob("*.ckpt"))
    assert not torch.equal(model(batch), models.LSReceiver(dmrs=dmrs, detector="ml")(batch))
    for loaded in (models.load_model(path), models.NeuralReceiver.load_from_checkpoint(path, weights_only=True)):
        assert torch.equal(loaded(batch), model(batch))


def test_a_comparison_takes_any_callable_and_adds_ml():
    stream = tc.ReceivedGrids(2, dmrs=DMRS(1, 1))
    inner = torch.nn.Sequential(models.LSReceiver(2, dmrs=stream.pilots, detector="ml"), torch.nn.Dropout(0.9))

    def careless(batch):
        llr = inner[0](batch)
        batch["y"].zero_(), batch["bits"].zero_()
        return llr

    settings = {"snr_db": [0], "num_samples": 16, "transform": stream}
    first, second = (models.compare_receivers(model, uplink(), **settings) for model in (inner, careless))
    assert first.ber == second.ber and first.ber["neural"] == first.ber["LS + ML"] and inner[1].training
    assert first.ber["LS"] > first.ber["LMMSE"] > first.ber["perfect CSI"] > first.ber["perfect CSI + ML"]
    with pytest.raises(ValueError, match="Make them equal"):
        models.compare_receivers(models.NeuralReceiver(2), uplink(), transform=stream)
    with pytest.raises(ValueError, match="Leave out pilot_symbols"):
        tc.ReceivedGrids(pilot_symbols=[3], dmrs=DMRS())


def test_edits_take_effect_or_are_refused():
    batch, classical, neural = drawn(uplink(), 2, bits_per_symbol=2), models.LSReceiver(), models.NeuralReceiver(2)
    classical.detector = neural.detector = "ml"
    classical.qam = tc.link.QAM(2)
    for edited in (classical, neural, models.NeuralReceiver(**neural.hparams)):
        assert relative_error(edited(batch), models.LSReceiver(2, detector="ml")(batch)) < 1e-6
    with pytest.raises(AttributeError, match="Make a new"):
        neural.qam = tc.link.QAM(4)
    fitted = models.LMMSEReceiver(2).fit([batch["h"]])
    fitted.pilots = tc.link.PilotPattern((3, 10))
    with pytest.raises(ValueError, match=r"fit\(\) again"):
        fitted(batch)
