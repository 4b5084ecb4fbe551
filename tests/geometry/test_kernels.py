"""The cache of compiled kernels, on a small package that is upgraded between imports."""

import importlib
import pkgutil
import sys

import numba
import pytest

import stdb
from stdb.geometry import kernels

SOURCES = {
    "constants": "import numpy as np\nA = 1\nB = 20\nC = np.array([300])\nUNUSED = 0\n",
    "callee": """
from stdb.geometry.kernels import inlined, kernel
from stdb_trial import constants
from stdb_trial.constants import A, C
@inlined
def near():
    return A + constants.B + C[0]
@kernel
def far(extra=4_000):
    return near() + extra + 50_000
""",
    "caller": """
from stdb.geometry.kernels import kernel
from stdb_trial.callee import far
@kernel
def total():
    return defined_later()
@kernel
def defined_later():
    return far()
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "stdb_trial").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "stdb_trial" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert run() == (54_321, "compiled")
    return tmp_path / "stdb_trial"


def run():
    try:
        total = importlib.import_module("stdb_trial.caller").total
        return total(), "cached" if total.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.startswith("stdb_trial")]:
            del sys.modules[name]


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("callee", "50_000", "60_000", (64_321, "compiled")),
        ("callee", "4_000", "5_000", (55_321, "compiled")),
        ("callee", "A + c", "-A + c", (54_319, "compiled")),
        ("constants", "A = 1", "A = 2", (54_322, "compiled")),
        ("constants", "20", "30", (54_331, "compiled")),
        ("constants", "300", "400", (54_421, "compiled")),
        ("constants", "UNUSED = 0", "UNUSED = 1", (54_321, "cached")),
    ],
)
def test_an_upgrade_compiles_what_it_changed(package, module, old, new, expected):
    (package / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert run() == expected


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_cache_is_made_again(package, suffix, share):
    for file in package.rglob(f"*.{suffix}"):
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [run(), run()] == [(54_321, "compiled"), (54_321, "cached")]


def test_no_kernel_is_keyed_by_an_address():
    for module in pkgutil.walk_packages(stdb.__path__, "stdb."):
        for value in vars(importlib.import_module(module.name)).values():
            if numba.extending.is_jitted(value):
                key = repr(list(kernels._reached(value, set())))
                assert " at 0x" not in key


def test_a_function_of_the_user_made_by_exec_compiles():
    names = {}
    exec("def double(x): return 2 * x", names)
    assert numba.njit(names["double"])(21) == 42
