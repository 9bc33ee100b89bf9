import ast
import math
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import ROOT, SEED, run_process

from daskmc.core.kernels import jit, normal, philox
from daskmc.core.kernels.elementary import exp_array, exp_of_moderate, log_array
from daskmc.core.streams import Stream

RNG = np.random.default_rng(SEED)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_gives_the_published_answers(words, expected):
    output = philox.philox(*(np.uint64(int(word, 16)) for word in words.split()))
    assert " ".join(f"{word:08x}" for word in output) == expected


def test_exp_and_log_match_libm_over_their_whole_range():
    odd = [0.0, -0.0, math.inf, -math.inf, math.nan, 5e-324, 1e308, -1e308, 1.0, -1.0]
    x = np.concatenate([RNG.uniform(-760, 720, 10**5), RNG.normal(size=10**5), odd])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(exp_array(x), np.exp(x), rtol=5e-16, atol=1e-323)
        y = np.concatenate([np.exp(x), 1 + 1e-9 * x, odd])
        np.testing.assert_allclose(log_array(y), np.log(y), rtol=5e-16)


def test_normal_functions_match_scipy_into_the_tails():
    u = np.concatenate([RNG.random(10**5), 10 ** RNG.uniform(-307, -1, 10**4), 1 - 10 ** RNG.uniform(-15.9, -1, 10**4)])
    z = u.copy()
    normal.to_normals(z)
    np.testing.assert_allclose(z, special.ndtri(u), rtol=1e-14, atol=1e-15)
    x = np.linspace(-37, 9, 500)
    np.testing.assert_allclose([normal.cdf(each) for each in x], special.ndtr(x), rtol=1e-12)


def test_normals_are_standard_and_independent_across_rows_paths_and_streams():
    streams = [Stream(SEED), Stream(SEED + 1), Stream(SEED).child("level", 1)]
    z = np.vstack([stream.normals(5, 0, 200_000) for stream in streams])
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-5
    variables = np.vstack([z[:, 1:], z[:, :-1], z[:, 1:] ** 2])
    assert abs(np.corrcoef(variables) - np.eye(45)).max() < 5.5 * math.sqrt(2.5 / 200_000)


def test_normals_are_box_and_mullers_transform_of_philox():
    philox.fill_normals(5, 9, 2**35, out := np.empty((4, 600)))
    for path in range(600):
        a, b, c, d = map(int, philox.philox(*map(np.uint64, (path, 8, 0, 9, 5, 0))))
        for word, pair in [(a << 32 | b, out[:2, path]), (c << 32 | d, out[2:, path])]:
            radius = math.sqrt(-2 * math.log(((word >> 24) + 0.5) / 2**40))
            angle = math.pi / 2 * ((word >> 2 & 2**22 - 1) + 0.5) / 2**22
            signs = np.array([(-1) ** (word & 1), (-1) ** (word >> 1 & 1)])
            np.testing.assert_allclose(pair, radius * signs * [math.sin(angle), math.cos(angle)], rtol=0, atol=3e-14)


def test_the_cheaper_exp_differs_only_at_the_ends_of_the_range():
    x = RNG.uniform(-707, 707, 2000)
    np.testing.assert_allclose([exp_of_moderate(each) for each in x], np.exp(x), rtol=5e-16)
    ends = [exp_of_moderate(each) for each in (-math.inf, -800.0, 800.0, math.inf, math.nan)]
    np.testing.assert_array_equal(ends, [0, 0, math.inf, math.inf, math.nan])


@given(st.integers(0, 2**40), st.integers(0, 70), st.integers(1, 70), st.integers(1, 5))
def test_a_normal_depends_only_on_its_place(start, skip, count, rows):
    whole = Stream(SEED).normals(6, start, skip + count)
    np.testing.assert_array_equal(Stream(SEED).normals(rows, start + skip, count), whole[:rows, skip:])


def add_one(x):
    return x + 1


def test_the_cache_is_used_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("DASKMC_CACHE_DIR", str(tmp_path))
    assert jit.kernel(add_one)(1) == 2
    again = jit.kernel(add_one)
    assert again(1) == 2 and again.stats.cache_hits
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert jit.kernel(add_one)(2) == 3
    monkeypatch.setenv("DASKMC_CACHE_DIR", str(file / "not a folder"))
    assert jit.kernel(add_one)(3) == 4


def test_kernels_use_only_what_their_cache_key_covers():
    """A kernel is cached under its own file and `kernels/`, so an edit anywhere else must not reach it."""
    for file in (ROOT / "daskmc").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        foreign = {
            alias.asname or alias.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("daskmc")
            if not node.module.startswith(("daskmc.core.kernels", "daskmc.core.arrays"))
            for alias in node.names
        }
        for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
            if {ast.unparse(each) for each in function.decorator_list} & {"kernel", "summing_kernel", "inline"}:
                used = {name.id for line in function.body for name in ast.walk(line) if isinstance(name, ast.Name)}
                assert not used & foreign, f"{file.name}: {function.name}"


def test_with_numba_turned_off_the_command_says_so_in_one_line():
    sobol = "--set=method={type='mc', sampler='sobol'}"
    done = run_process(
        "price", ROOT / "experiments/jobs/asian.toml", sobol, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert (done.returncode, done.stderr.count("\n")) == (
        2,
        1,
    ) and "NUMBA_DISABLE_JIT = 1: must be unset" in done.stderr


def test_the_command_says_once_that_it_is_compiling_and_only_when_it_is(tmp_path):
    job = ["simulate", ROOT / "experiments/jobs/asian.toml", "--set=run.paths=10", "-o"]
    cache = os.environ | {"DASKMC_CACHE_DIR": str(tmp_path / "cache")}
    cold, warm = (run_process(*job, tmp_path / name, env=cache) for name in ("cold.zarr", "warm.zarr"))
    assert [(done.returncode, done.stderr.count("compiling")) for done in (cold, warm)] == [(0, 1), (0, 0)]
