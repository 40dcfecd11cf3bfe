"""Jobs on the threads of one process, as a Dask worker runs them by default."""

import threading
import warnings

import numpy as np
import pandas as pd
import torch
from distributed import LocalCluster
from helpers import quick

from abl_eeg import AbductiveDecoder, DataWarning, benchmark


class Noisy(AbductiveDecoder):
    """Has another thread warn during its fit, as loading the next subject may."""

    def fit(self, *arguments):
        other = threading.Thread(target=warnings.warn, args=("elsewhere", DataWarning))
        other.start()
        other.join()
        super().fit(*arguments)
        assert torch.get_num_threads() == 1
        return self


def test_each_row_has_its_own_warnings_and_one_thread(rules, epochs):
    subject = epochs[:40]
    subject.metadata = pd.DataFrame({"run": np.arange(40) // 20})
    warned = quick(kb=["motor_imagery", rules("region(nowhere, ['O1']).")], rounds=1)
    methods = {"warned": warned, "plain": Noisy("tangent", rounds=1)}
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    torch.set_num_threads(2)
    try:
        with LocalCluster(n_workers=1, threads_per_worker=3, processes=False, **local) as cluster:
            address = cluster.scheduler_address
            results = benchmark({"a": {"s": subject}}, methods, [1], 2, scheduler=address)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
    table = results.table
    assert results.failures.empty and not table["warnings"].str.contains("elsewhere").any()
    assert (table["warnings"].str.contains("nowhere") == (table["method"] == "warned")).all()
