# 2,048 downlink channels in 32 angle and 32 delay bins. Freeze it with --keys csi,lost_energy to leave out "h".
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/uma-csi.yaml
  batch_size: 64
  num_batches: 32
  seed: 1005
  transform:
    class_path: torchchan.AngleDelayCSI
    init_args: {num_delays: 32, precursors: 4, port_shape: [2, 8, 2]}
