# 19 urban sites with wrap-around, downlink with path loss: each of ten users has its serving BS, then its three
# strongest interferers.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMa
        init_args: {carrier_frequency: 3.5e9, spec: 38.901-v19}
      layout:
        class_path: torchchan.HexagonalGrid
        init_args: {num_ut: 10, num_sites: 19, wrap: geographical}
      attachment:
        class_path: torchchan.Attachment
        init_args:
          bs_array:
            class_path: torchchan.PanelArray
            init_args: {rows: 8, cols: 1, polarization: cross, element: sector, ports: [1, 1], downtilt_deg: 12}
          interferers: 3
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 132, subcarrier_spacing: 30e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 8, cols: 1, polarization: cross, element: sector, ports: [1, 1], downtilt_deg: 12}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 1, polarization: v, element: isotropic}
  direction: downlink
  power: absolute
