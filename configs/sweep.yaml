# torchchan sweep configs/sweep.yaml --model=CHECKPOINT. Without a model it measures the classical receivers.
layer: ../layers/receiver.yaml
out: runs/sweep
scenario: [UMa, UMi]
carrier_frequency: [2e9, 7e9]
speed: [1, 30]
snr_db: [0, 4, 8, 12, 16, 20]
num_samples: 512
batch_size: 16
seed: 0
