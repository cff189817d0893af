"""Reference models as LightningModules, and the classical baselines beside which they are measured."""

from .autoencoder import CSIAutoencoder
from .callback import CompareWithBaselines
from .checkpoint import load_model
from .classical import LMMSEReceiver, LSReceiver, PerfectCSIReceiver
from .codebooks import DFTCodebook, PCACompressor
from .compare import CompressorComparison, ReceiverComparison, compare_compressors, compare_receivers
from .receiver import NeuralReceiver

__all__ = [
    "CSIAutoencoder",
    "CompareWithBaselines",
    "CompressorComparison",
    "DFTCodebook",
    "LMMSEReceiver",
    "LSReceiver",
    "NeuralReceiver",
    "PCACompressor",
    "PerfectCSIReceiver",
    "ReceiverComparison",
    "compare_compressors",
    "compare_receivers",
    "load_model",
]
