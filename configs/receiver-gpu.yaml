# A larger receiver for 64-QAM, on every GPU of the machine: torchchan train configs/receiver-gpu.yaml
seed_everything: 0
model:
  class_path: torchchan.models.NeuralReceiver
  init_args: {bits_per_symbol: 6, width: 64, depth: 4, stages: 3, learning_rate: 1e-3}
data:
  class_path: torchchan.datasets.ChannelDataModule
  init_args:
    layer: ../layers/uma-uplink.yaml
    batch_size: 64
    num_batches: 2000
    val_batches: 32
    test_batches: 128
    seed: 2003
    transform:
      class_path: torchchan.ReceivedGrids
      init_args: {bits_per_symbol: 6, snr_db: [4, 28]}
trainer:
  accelerator: gpu
  devices: auto
  max_epochs: 50
  gradient_clip_val: 0.5
  default_root_dir: runs/receiver-gpu
  callbacks:
    - class_path: torchchan.models.CompareWithBaselines
      init_args: {num_samples: 8192, target_ber: 0.01, snr_db: [4, 8, 10, 12, 14, 16, 18, 20, 24, 28]}
