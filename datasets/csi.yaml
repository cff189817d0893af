# One training epoch of the reference autoencoder: 64,000 sets of precoders for 13 subbands.
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/csi.yaml
  batch_size: 128
  num_batches: 500
  seed: 2002
  transform:
    class_path: torchchan.EigenvectorCSI
    init_args: {num_subbands: 13}
