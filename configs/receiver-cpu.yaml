# The neural receiver in a few minutes on 2 cores: torchchan train configs/receiver-cpu.yaml
seed_everything: 0
model:
  class_path: torchchan.models.NeuralReceiver
  init_args: {bits_per_symbol: 4, width: 16, depth: 3, stages: 2, learning_rate: 3e-3}
data: ../datasets/receiver.yaml
trainer:
  accelerator: cpu
  max_epochs: 7
  gradient_clip_val: 0.5
  default_root_dir: runs/receiver-cpu
  callbacks:
    - class_path: torchchan.models.CompareWithBaselines
      init_args: {num_samples: 1024, target_ber: 0.01}
