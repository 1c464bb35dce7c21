"""The three back ends run the same kernels to the same scores."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness.detector_cases import outcomes
from edgewatch.detectors.kernels import backend, cpu
from edgewatch.detectors.zscore import _HEAD, _score

ROOT = Path(__file__).parents[3]
SCORE_ONE = "import edgewatch as e; print(e.make_detector('limit', above=1).score([0], [3]).score[0, 0])"
WHICH_EXTENSION = (
    "from edgewatch.detectors.kernels import _extension as e; print(e().__name__.split('.')[-1])"
)


def python(*arguments, cwd=ROOT, **environment):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


@pytest.mark.slow(first=True)
@pytest.mark.parametrize("name", ["jit", "python"])
def test_the_back_end_keeps_the_contract_and_gives_the_same_scores(name, tmp_path):
    chosen = {"EDGEWATCH_KERNELS": name, "XDG_CACHE_HOME": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    flags = ["-qx", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inner'}"]
    flags += ["-n", "2"] if name == "python" else []  # Under `jit`, each worker would compile everything.
    python("-m", "pytest", *flags, "tests/detectors/test_contract.py", **chosen)
    python("-m", "benchmarks.harness.detector_cases", tmp_path / "scores.npz", **chosen)
    theirs = np.load(tmp_path / "scores.npz")
    assert theirs["backend"] == name
    for case, ours in outcomes().items():
        np.testing.assert_allclose(theirs[case], ours, 1e-9, 1e-12, err_msg=case)


@pytest.mark.slow
def test_the_generic_extension_gives_the_same_bits_as_the_one_in_use(tmp_path):
    if backend() != "compiled":
        pytest.skip("the kernels are not compiled: that needs a C and a C++ compiler")
    assert python("-c", WHICH_EXTENSION, EDGEWATCH_KERNELS="generic") == "_compiled\n"
    assert python("-c", WHICH_EXTENSION) == ("_compiled_avx2\n" if cpu.has_avx2() else "_compiled\n")
    python("-m", "benchmarks.harness.detector_cases", tmp_path / "scores.npz", EDGEWATCH_KERNELS="generic")
    theirs = np.load(tmp_path / "scores.npz")
    for case, ours in outcomes().items():
        np.testing.assert_array_equal(theirs[case], ours, err_msg=case)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("model\t: 1\nflags\t\t: fpu avx avx2 bmi1 bmi2 f16c fma abm movbe xsave\n", True),
        ("flags\t\t: fpu avx avx2 bmi1 f16c fma abm movbe xsave\n", False),  # A hypervisor hides BMI2.
        ("flags\t\t: fpu sse4_2 avx xsave\n", False),
        ("Features\t: fp asimd\n", False),
        (None, False),
    ],
)
def test_avx2_is_used_only_where_the_cpu_has_all_of_its_level(tmp_path, text, expected):
    if text:
        (tmp_path / "cpuinfo").write_text(text)
    assert cpu.has_avx2(tmp_path / "cpuinfo") == expected


def test_compiled_kernels_need_no_numba():
    if backend() != "compiled":
        pytest.skip("the kernels are not compiled: that needs a C and a C++ compiler")
    assert python("-c", f"{SCORE_ONE}; import sys; print('numba' in sys.modules)").split() == ["3.0", "False"]


def test_an_extension_built_from_other_sources_is_ignored(tmp_path):
    shutil.copytree(ROOT / "edgewatch", tmp_path / "edgewatch")
    ask = "from edgewatch.detectors.kernels import backend; print(backend())"
    assert python("-c", ask, cwd=tmp_path) == f"{backend()}\n"
    with (tmp_path / "edgewatch" / "detectors" / "core" / "order_statistics.py").open("a") as file:
        file.write("# edited\n")
    assert python("-c", ask, cwd=tmp_path) == "jit\n"


@pytest.mark.slow
def test_a_truncated_jit_cache_is_survived(tmp_path):
    chosen = {"EDGEWATCH_KERNELS": "jit", "XDG_CACHE_HOME": str(tmp_path)}
    python("-c", SCORE_ONE, **chosen)
    cached = list(tmp_path.rglob("*.nb?"))
    assert cached
    for path in cached:
        path.write_bytes(b"")
    assert python("-W", "error::RuntimeWarning", "-c", SCORE_ONE, **chosen) == "3.0\n"


def test_an_array_of_the_wrong_type_never_reaches_a_kernel():
    good, heads = np.zeros((4, 4)), np.zeros(4, _HEAD)
    for bad in good.astype(np.float32), good[:, ::2], good[0]:
        with pytest.raises(TypeError, match="argument 0"):
            _score(bad, 3.0, heads, good, good, good)


def test_records_of_another_type_or_that_are_read_only_never_reach_a_kernel():
    good, frozen = np.zeros((4, 4)), np.zeros(4, _HEAD)
    frozen.flags.writeable = False
    for bad in np.zeros(4, [(name, float) for name in _HEAD.names[::-1]]), np.zeros((4, 1), _HEAD), frozen:
        with pytest.raises(TypeError, match="argument 2"):
            _score(good, 3.0, bad, good, good, good)
