"""Every public object that a release pickled still loads, and behaves as it did then."""

import pickle
import sys

import numpy as np
import pytest
from release_pickles import FOLDER, behaviour, stored

PICKLES = {
    f"{name} of {path.name.removesuffix('.pickle.gz')}": entry
    for path in sorted(FOLDER.glob("[0-9]*.pickle.gz"))
    for name, entry in stored(path).items()
}


def assert_same(found, expected):
    if isinstance(expected, dict):
        for key in expected:  # a later release may add fields
            assert_same(found[key], expected[key])
    elif isinstance(expected, list):
        assert len(found) == len(expected)
        for found_part, expected_part in zip(found, expected, strict=True):
            assert_same(found_part, expected_part)
    elif isinstance(expected, float):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
    else:
        assert found == expected


@pytest.mark.parametrize("name", PICKLES)
def test_a_stored_pickle_behaves_as_it_did(name):
    data, expected = PICKLES[name]
    assert_same(behaviour(pickle.loads(data)), expected)

    pickled_again = pickle.dumps(pickle.loads(data))
    assert_same(behaviour(pickle.loads(pickled_again)), expected)


def test_a_stored_explanation_can_be_printed_and_plotted(tmp_path):
    data, expected = PICKLES["Explanation of 0.4.0"]
    explanation = pickle.loads(data)
    assert str(explanation).startswith(f"The gap is {expected['gap']:.2%}.")
    explanation.plot(tmp_path / "periods.svg")
    assert f"gap {expected['gap']:.2%}" in (tmp_path / "periods.svg").read_text("utf-8")


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="cloudpickle stores Python's bytecode")
def test_a_cloudpickled_environment_with_an_sb3_attacker_plays_on():
    data, expected = stored(FOLDER / "sb3-attacker-0.4.0.pickle.gz")["env"]
    assert_same(behaviour(pickle.loads(data)), expected)
