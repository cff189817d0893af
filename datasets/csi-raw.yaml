# 2,048 downlink channels of 4 x 32 ports and 624 subcarriers.
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/uma-csi.yaml
  batch_size: 64
  num_batches: 32
  seed: 1004
  transform:
    class_path: torchchan.RawCSI
