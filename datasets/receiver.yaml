# One training epoch of the reference receiver: 4,000 slots of 16-QAM.
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/receiver.yaml
  batch_size: 8
  num_batches: 500
  seed: 2001
  transform:
    class_path: torchchan.ReceivedGrids
    init_args: {bits_per_symbol: 4, snr_db: [2, 20]}
