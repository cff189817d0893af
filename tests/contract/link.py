"""Contract cases for constellations, pilots, the ready-made streams and the classical baselines."""

import torch

import torchchan as tc
from tests.helpers import seeded
from torchchan import models
from torchchan.link import QAM, BeamCodebook, MIMODetector, PilotPattern
from torchchan.nr.dmrs import DMRS


def noise(*shape, device="cpu"):
    return torch.randn(shape, dtype=torch.complex64, device=device, generator=seeded() if device == "cpu" else None)


def channels(*shape):
    return lambda batch, device: ({"h": noise(batch, *shape, device=device)},)


def received(batch, device):
    y, h = noise(batch, 2, 14, 12, device=device), noise(batch, 2, 1, 14, 12, device=device)
    return ({"y": y, "h": h, "noise_power": torch.full((batch,), 0.3, device=device)},)


def two_users(batch, device):
    y, h = noise(batch, 1, 2, 14, 12, device=device), noise(batch, 1, 2, 2, 1, 14, 12, device=device)
    return ({"y": y, "h": h, "noise_power": torch.full((batch, 1), 0.3, device=device)},)


def mixed(batch, device):
    return noise(batch, 4, device=device), noise(batch, 4, 3, device=device), 0.5


def precoders(batch, device):
    return (noise(batch, 1, 3, 8, device=device),)


MODULES = {
    "qam": (lambda: QAM(6), lambda batch, device: ((noise(batch, 12, device=device).real > 0).float(),)),
    "pilots": (PilotPattern, lambda batch, device: (noise(batch, 2, 144, device=device), (2, 14, 12))),
    "received_grids": (tc.ReceivedGrids, channels(2, 1, 14, 12)),
    "received_grids_multi_user": (tc.ReceivedGrids, channels(1, 2, 2, 1, 14, 12)),
    "impulse_responses": (lambda: tc.ImpulseResponses(8, noise_power=0.1), channels(2, 1, 1, 12)),
    "dmrs": (DMRS, lambda batch, device: (noise(batch, 2, 156, device=device), (2, 14, 12))),
    "lmmse_detector": (MIMODetector, mixed),
    "ml_detector": (lambda: MIMODetector(2, "ml"), mixed),
    "k_best_detector": (lambda: MIMODetector(4, "k-best", 8), mixed),
    "beam_codebook": (
        lambda: BeamCodebook(tc.PanelArray(2, 2, "cross"), [-20, 30]),
        lambda batch, device: (noise(batch, 2, 8, 1, 12, device=device),),
    ),
    "ls_receiver_two_users": (lambda: models.LSReceiver(dmrs=DMRS(), detector="ml"), two_users),
    "lmmse_receiver_two_users": (lambda: models.LMMSEReceiver(dmrs=DMRS()).fit([noise(8, 2, 2, 14, 12)]), two_users),
    "raw_csi": (lambda: tc.RawCSI(snr_db=(0, 10)), channels(2, 8, 1, 12)),
    "angle_delay_csi": (lambda: tc.AngleDelayCSI(6, precursors=1, port_shape=(2, 2, 2)), channels(2, 8, 1, 12)),
    "eigenvector_csi": (lambda: tc.EigenvectorCSI(3, rank=2), channels(2, 8, 1, 12)),
    "ls_receiver": (models.LSReceiver, received),
    "lmmse_receiver": (lambda: models.LMMSEReceiver().fit([noise(8, 2, 1, 14, 12)]), received),
    "perfect_csi_receiver": (models.PerfectCSIReceiver, received),
    "dft_codebook": (lambda: models.DFTCodebook(16, (1, 4), 3), precoders),
    "pca": (lambda: models.PCACompressor(16, (1, 4), 3).fit(noise(100, 3, 8)), precoders),
}
