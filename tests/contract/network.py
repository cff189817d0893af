"""Networks of several BSs, with and without attachment."""

import torchchan as tc


def layer(scenario, layout, attachment=None, direction="downlink", options=()):
    sampler = tc.ChannelSampler(scenario, layout, attachment=attachment, options=options)
    return tc.ChannelLayer(sampler, tc.OFDMGrid(12, num_symbols=2), direction=direction, power="absolute")


LAYERS = {
    "hexagonal grid": lambda: layer(tc.UMa(3.5e9), tc.HexagonalGrid(2, num_sites=7), tc.Attachment(interferers=2)),
    "radio wrap": lambda: layer(tc.UMi(3.5e9), tc.HexagonalGrid(2, num_sites=1, wrap="radio"), direction="uplink"),
    "high-rise": lambda: layer(tc.UMa(2e9, "36.873"), tc.HexagonalGrid(num_sites=1, floors="high-rise", wrap=None)),
    "heterogeneous grid": lambda: layer(
        tc.HetNet(tc.UMa(2e9), tc.UMi(2e9)), tc.HeterogeneousGrid(2, num_sites=1), tc.Attachment(), "uplink"
    ),
    "office": lambda: layer(tc.InH(6e9), tc.IndoorOffice(sites=(2, 1)), tc.Attachment(by="rsrp", interferers=1)),
    "factory": lambda: layer(tc.InF(3.5e9), tc.FactoryHall(2), tc.Attachment(tc.PanelArray(), interferers=1)),
    "drones": lambda: layer(tc.RMaAV(2e9, fast_fading=1), tc.SingleSector(2, aerial_share=0.5)),
    "drones with release 19's options": lambda: layer(
        tc.UMiAV(7e9, fast_fading=1),
        tc.SingleSector(aerial_share=0.5),
        options=[
            tc.ClusterVariability(),
            tc.PolarizationVariability(),
            tc.ArrayBlockage([[5, 0, 10]]),
            tc.NearField(element_patterns=True),
        ],
    ),
}
