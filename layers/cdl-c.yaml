# CDL-C with a delay spread of 300 ns.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.CDL
    init_args: {model: C, carrier_frequency: 3.5e9, delay_spread: 300e-9, speed: [0, 10]}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 132, subcarrier_spacing: 30e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: cross, element: sector}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 1, polarization: v, element: isotropic}
  direction: uplink
  power: unit
