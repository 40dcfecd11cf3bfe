"""EEGNet and ATCNet on BCI IV 2b, with the same trials, labels, alignment and training as ours.

python benchmarks/deep_peers.py DATA_DIR [--out DIR]
"""

import argparse

import torch
from braindecode_models import ATCNet, EEGNet

from abl_eeg import AbductiveDecoder, benchmark, load_dataset

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data_dir")
parser.add_argument("--out")
args = parser.parse_args()

epochs = load_dataset("bci-iv-2b", 1, args.data_dir)
shape = {"n_chans": 3, "n_outputs": 2, "n_times": len(epochs.times), "sfreq": epochs.info["sfreq"]}
torch.manual_seed(0)
methods = {
    model.__name__: AbductiveDecoder(model(**shape), rounds=0, perception_params={"max_steps": 180})
    for model in (EEGNet, ATCNet)
}
results = benchmark("bci-iv-2b", methods, [0.1, 1], data_dir=args.data_dir, out=args.out)
print(results, *results.failures["error"].unique(), sep="\n")
