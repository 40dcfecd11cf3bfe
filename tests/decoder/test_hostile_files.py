"""A model file either works, or gives a short ValueError. ABL_EEG_FUZZ_FACTOR tries more."""

import io
import json
import random
import shutil
import zipfile
from functools import partial, reduce
from operator import getitem

import numpy as np
import pytest
from helpers import FUZZ_FACTOR, ROOT, rewritten
from sklearn.linear_model import LogisticRegression

from abl_eeg import AbductiveDecoder
from abl_eeg._utils.archives import containers

ODD = [None, True, -1, 0, 3, 4000, 10**6, 10**9, 10**30, 1e-9, 1e300, float("nan"), "", "a" * 9999]
ODD += [[], {}, [[]], [10**9] * 2, {"$array": ["manifest.json"]}, {"$array": []}]


@pytest.fixture
def saved(decoder, tmp_path):
    decoder.save(tmp_path / "model.abl")
    return tmp_path / "model.abl"


def npy(shape, kind="|u1", data=b""):
    buffer = io.BytesIO()
    header = {"descr": kind, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue() + data


def setting(*keys, to):
    return lambda manifest: reduce(getitem, keys[:-1], manifest).update({keys[-1]: to})


@pytest.mark.parametrize(
    ("change", "member", "sign"),
    [
        (setting("x", to=[{"$array": ["x"]}] * 2), npy((1,), data=b"1"), "names x twice"),
        (setting("x", to={"$array": ["x"]}), npy((10**12,)), "shape that it states"),
        (setting("x", to={"$array": ["x"]}), npy((10**12, 0)), "shape that it states"),
        (setting("x", to={"$array": ["x"]}), npy((10**12,), "<U0"), "neither numbers nor text"),
        (setting("x", to=reduce(lambda inner, _: [inner], range(300), [])), b"", "nested"),
        (setting("x", to=[[]] * 2_100_000), b"", "4,000,000 values"),
        (setting("extractor", "layout", "n_times", to=10**9), b"", "n_times is"),
        (setting("extractor", "layout", "segment_seconds", to=1e-9), b"", "energies is"),
        (setting("priors", "n_classes", to=10**9), b"", "n_classes is"),
        (setting("parameters", "perception_params", to={"depth": 10**6}), b"", "depth is"),
        (setting("parameters", "perception_params", to={"width": 4096}), b"", "far larger"),
        (setting("history", to=7), b"", "Error"),
        (setting("learner", "mixing", to="high"), b"", "Error"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_allocate_or_fail_later_is_damage(saved, change, member, sign):
    with pytest.raises(ValueError, match=f"damaged.*{sign}"):
        AbductiveDecoder.load(rewritten(saved, change, {"x": member}))


def test_a_small_file_may_not_unpack_to_much(saved):
    with zipfile.ZipFile(saved, "a", zipfile.ZIP_DEFLATED) as archive, archive.open("x", "w") as x:
        for _ in range(320):
            x.write(bytes(2**20))
    with pytest.raises(ValueError, match=r"damaged.*unpacks to more than"):
        AbductiveDecoder.load(saved)


def test_nor_may_the_classifier_inside_it(epochs, tmp_path):
    path, inner = tmp_path / "model.abl", io.BytesIO()
    AbductiveDecoder(LogisticRegression(), rounds=0).fit(epochs).save(path)
    with zipfile.ZipFile(inner, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", bytes(2**20))
        archive.writestr("schema.json", json.dumps([{"file": "a.npy"}] * 9999))
    member = npy((inner.tell(),), data=inner.getvalue())
    rewritten(path, setting("learner", "perception", "skops", to={"$array": ["x"]}), {"x": member})
    with pytest.raises(ValueError, match=r"damaged.*too many times"):
        AbductiveDecoder.load(path)


def mutate(rng, manifest):
    nodes = [node for _, node in containers(manifest) if node]
    for _ in range(rng.choice([1, 1, 2])):
        # Most nodes are arrays' names, and most values are in long lists.
        [node] = rng.choices(nodes, [min(len(node), 8) ** 2 for node in nodes])
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        node[key] = json.loads(json.dumps(rng.choice(ODD)))
        if key == "perception_params":
            node[key] = {rng.choice(["width", "depth", "patch", "band"]): node[key]}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(FUZZ_FACTOR))
def test_mutated_files(saved, tmp_path, seed):
    rng, loaded = random.Random(seed), 0
    released = sorted((ROOT / "tests/fixtures/v1").glob("*.abl"))
    for _ in range(50):
        path = shutil.copy(rng.choice([saved, rng.choice(released)]), tmp_path / "mutant.abl")
        with zipfile.ZipFile(path) as archive:
            name = rng.choice(archive.namelist()[:-1])
        shape = tuple(rng.choices([0, 1, 2, 7], k=rng.randrange(4)))
        array = npy(shape, rng.choice(["<f8", "<i8", "<U2"]), bytes(8 * int(np.prod(shape))))
        rewritten(path, partial(mutate, rng), {name: array} if rng.random() < 0.2 else None)
        try:
            AbductiveDecoder.load(path)
            loaded += 1
        except ValueError as error:
            assert len(str(error)) < 1200 and not isinstance(error.__cause__, MemoryError)
    assert 0 < loaded < 50
