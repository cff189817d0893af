# 4,096 received slots of 16-QAM over four kinds of channel; "source" says which.
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/mixed-uplink.yaml
  batch_size: 128
  num_batches: 32
  seed: 1003
  transform:
    class_path: torchchan.ReceivedGrids
    init_args: {bits_per_symbol: 4, snr_db: [0, 20]}
