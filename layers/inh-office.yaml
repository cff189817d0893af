# An open office at 6 GHz: one user and the BS that serves it.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.InH
        init_args: {carrier_frequency: 6e9, spec: 38.901-v19, office: open}
      layout:
        class_path: torchchan.IndoorOffice
        init_args: {num_ut: 1, speed: [0, 1]}
      attachment:
        class_path: torchchan.Attachment
        init_args: {by: path_gain, interferers: 0}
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
