# Rural macro at 700 MHz, with users at up to 120 km/h.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.RMa
        init_args: {carrier_frequency: 0.7e9, spec: 38.901-v19}
      layout:
        class_path: torchchan.SingleSector
        init_args: {num_ut: 1, speed: [0, 33.3]}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 132, subcarrier_spacing: 15e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: cross, element: sector}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 1, polarization: v, element: isotropic}
  direction: uplink
  power: unit
