# Street canyon downlink at 28 GHz, to an outdoor user: 64 BS ports, eight user ports and 32 PRBs.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMi
        init_args: {carrier_frequency: 28e9, spec: 38.901-v19}
      layout:
        class_path: torchchan.SingleSector
        init_args: {num_ut: 1, speed: [0, 3], indoor_share: 0}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 384, subcarrier_spacing: 60e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 4, cols: 8, polarization: cross, element: sector}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 2, cols: 2, polarization: cross, element: isotropic}
  direction: downlink
  power: unit
