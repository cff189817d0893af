# Urban macro uplink for the reference receiver: one antenna at up to 20 m/s sends 4 PRBs to four BS ports.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMa
        init_args: {carrier_frequency: 3.5e9}
      layout:
        class_path: torchchan.SingleSector
        init_args: {speed: [0, 20]}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 48, subcarrier_spacing: 30e3, num_symbols: 14}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: cross, element: sector}
