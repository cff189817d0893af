# Dense urban downlink for CSI feedback: 200 m between sites, 32 BS ports from (8,8,2,1,1;2,8), four user ports
# and 52 PRBs.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMa
        init_args: {carrier_frequency: 4e9, spec: 38.901-v19}
      layout:
        class_path: torchchan.SingleSector
        init_args: {num_ut: 1, isd: 200}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 624, subcarrier_spacing: 15e3, num_symbols: 1}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 8, cols: 8, polarization: cross, element: sector, spacing: [0.8, 0.5], ports: [2, 8], downtilt_deg: 12}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: vh, element: isotropic}
  direction: downlink
  power: unit
