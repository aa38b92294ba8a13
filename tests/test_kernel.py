import threading

import numpy as np
import pytest

from modelcli.kernel import clamp, compiling, fast_exp, fast_log


def test_fast_exp_matches_numpy():
    x = np.linspace(-79.9, 79.9, 5001, dtype=np.float32)
    np.testing.assert_allclose([fast_exp(value) for value in x], np.exp(x.astype(float)), rtol=1e-5)


@pytest.mark.parametrize(("x", "held_at"), [(1e3, 80), (np.inf, 80), (-1e3, -80), (-np.inf, -80), (np.nan, -80)])
def test_fast_exp_is_held_outside_its_range(x, held_at):
    assert fast_exp(np.float32(x)) == pytest.approx(np.exp(held_at), rel=1e-5, abs=0)


def test_fast_log_matches_numpy():
    x = np.concatenate([np.geomspace(1e-37, 1e38, 2001), np.linspace(0.5, 2, 2001)]).astype(np.float32)
    np.testing.assert_allclose([fast_log(value) for value in x], np.log(x.astype(float)), rtol=5e-7, atol=1e-7)


def test_clamp_makes_any_number_safe_to_index_with():
    assert [clamp(x, 0.0, 5.0) for x in (np.nan, -np.inf, -1.0, 2.5, 6.0, np.inf)] == [0, 0, 0, 2.5, 5, 5]


def test_one_process_compiles_and_the_others_wait_for_it(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("modelcli.kernel._CACHE", tmp_path)
    caplog.set_level("INFO", "modelcli")
    first, second = (type("large", (), {"signatures": []}) for _ in range(2))  # as two processes see one kernel
    order = []

    def wait():
        with compiling(second, "it"):
            order.append("second")

    other = threading.Thread(target=wait)
    with compiling(first, "it"), compiling(first, "it"):
        other.start()
        other.join(0.2)
        first.signatures.append("compiled")
        order.append("first")
    other.join()
    assert order == ["first", "second"]
    assert caplog.text.count("compiling it") == 1
