# A larger autoencoder on all 624 subcarriers, on every GPU of the machine: torchchan train configs/csi-gpu.yaml
seed_everything: 0
model:
  class_path: torchchan.models.CSIAutoencoder
  init_args: {payload_bits: 112, ports: [2, 8], num_subbands: 13, width: 1024, depth: 6, learning_rate: 5e-4}
data:
  class_path: torchchan.datasets.ChannelDataModule
  init_args:
    layer: ../layers/uma-csi.yaml
    batch_size: 512
    num_batches: 2000
    val_batches: 16
    test_batches: 64
    seed: 2004
    transform:
      class_path: torchchan.EigenvectorCSI
      init_args: {num_subbands: 13}
trainer:
  accelerator: gpu
  devices: auto
  max_epochs: 100
  default_root_dir: runs/csi-gpu
  callbacks:
    - class_path: torchchan.models.CompareWithBaselines
      init_args: {num_samples: 16384}
