# For receivers that must generalise: each sample is urban macro, street canyon, CDL-C or TDL-A.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.Mixture
    init_args:
      samplers:
        - class_path: torchchan.ChannelSampler
          init_args:
            scenario:
              class_path: torchchan.UMa
              init_args: {carrier_frequency: 3.5e9, spec: 38.901-v19}
            layout:
              class_path: torchchan.SingleSector
              init_args: {num_ut: 1, speed: [0, 10]}
        - class_path: torchchan.ChannelSampler
          init_args:
            scenario:
              class_path: torchchan.UMi
              init_args: {carrier_frequency: 3.5e9, spec: 38.901-v19}
            layout:
              class_path: torchchan.SingleSector
              init_args: {num_ut: 1, speed: [0, 10]}
        - class_path: torchchan.CDL
          init_args: {model: C, carrier_frequency: 3.5e9, delay_spread: [30e-9, 300e-9], speed: [0, 10]}
        - class_path: torchchan.TDL
          init_args: {model: A, carrier_frequency: 3.5e9, delay_spread: [30e-9, 300e-9], speed: [0, 10]}
      weights: [0.4, 0.4, 0.1, 0.1]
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
