# The CSI autoencoder in a few minutes on 2 cores: torchchan train configs/csi-cpu.yaml
seed_everything: 0
model:
  class_path: torchchan.models.CSIAutoencoder
  init_args: {payload_bits: 60, ports: [2, 8], num_subbands: 13, width: 192, depth: 2, learning_rate: 4e-3}
data: ../datasets/csi.yaml
trainer:
  accelerator: cpu
  max_epochs: 7
  default_root_dir: runs/csi-cpu
  callbacks:
    - class_path: torchchan.models.CompareWithBaselines
      init_args: {num_samples: 4096}
