# Urban macro at 3.5 GHz: four users with two ports each send a slot of 24 PRBs to 64 BS ports.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMa
        init_args: {carrier_frequency: 3.5e9, spec: 38.901-v19}
      layout:
        class_path: torchchan.SingleSector
        init_args: {num_ut: 4, speed: [0, 10]}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 288, subcarrier_spacing: 30e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 4, cols: 8, polarization: cross, element: sector}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 1, polarization: cross, element: isotropic}
  direction: uplink
  power: unit
