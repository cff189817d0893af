# A factory hall at 3.5 GHz, with dense clutter and high BSs: one user and the BS that serves it.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.InF
        init_args: {carrier_frequency: 3.5e9, spec: 38.901-v19, kind: DH}
      layout:
        class_path: torchchan.FactoryHall
        init_args: {num_ut: 1, speed: [0, 2]}
      attachment:
        class_path: torchchan.Attachment
        init_args:
          bs_array:
            class_path: torchchan.PanelArray
            init_args: {rows: 1, cols: 1, polarization: v, element: isotropic}
          interferers: 0
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 132, subcarrier_spacing: 30e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: cross, element: isotropic}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 1, polarization: v, element: isotropic}
  direction: uplink
  power: unit
