# 4,096 uplink responses with their labels.
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/uma-uplink.yaml
  batch_size: 128
  num_batches: 32
  seed: 1001
