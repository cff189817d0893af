# 2,048 sets of precoders for 13 subbands. Freeze it with --keys csi to leave out "h".
class_path: torchchan.ChannelDataset
init_args:
  layer: ../layers/uma-csi.yaml
  batch_size: 64
  num_batches: 32
  seed: 1006
  transform:
    class_path: torchchan.EigenvectorCSI
    init_args: {num_subbands: 13, rank: 1}
