# uma-csi.yaml with one sample per PRB, as a CSI-RS gives: 52 points 180 kHz apart. It is what the autoencoder sees.
class_path: torchchan.ChannelLayer
init_args:
  sampler:
    class_path: torchchan.ChannelSampler
    init_args:
      scenario:
        class_path: torchchan.UMa
        init_args: {carrier_frequency: 4e9}
      layout:
        class_path: torchchan.SingleSector
        init_args: {isd: 200}
  grid:
    class_path: torchchan.OFDMGrid
    init_args: {num_subcarriers: 52, subcarrier_spacing: 180e3, num_symbols: 1}
  bs_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 8, cols: 8, polarization: cross, element: sector, spacing: [0.8, 0.5], ports: [2, 8], downtilt_deg: 12}
  ut_array:
    class_path: torchchan.PanelArray
    init_args: {rows: 1, cols: 2, polarization: vh}
  direction: downlink
