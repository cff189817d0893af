"""Contract cases for sensing."""

import torch

import torchchan as tc

from .linklevel import grid


def radar(sampler):
    arrays = tc.PanelArray(1, 2, "cross", "sector"), tc.PanelArray(1, 2)
    return tc.ChannelLayer(sampler, grid(), *arrays, direction="downlink", power="fading")


def bistatic():
    targets = [tc.Target("uav-large"), tc.Target("agv-multipoint")]
    targets[0].rcs_dbsm = torch.nn.Parameter(torch.tensor(-3.0))
    walls = [tc.Facade((-50, -900), (-50, 900), 400)]
    layout = tc.SingleSector(2)
    return radar(tc.SensingSampler(tc.RMaAV(3.5e9), targets, layout, receiver="uav", max_paths=20, facades=walls))


LAYERS = {"monostatic": lambda: radar(tc.SensingSampler(tc.UMaAV(3.5e9))), "bistatic": bistatic}
