"""Uses a fresh install, with no extras, from an empty folder. `.ci/release` runs it."""

import importlib
import importlib.metadata
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import xarray as xr

import daskmc

SOURCE = Path(__file__).parent.parent
SMALL = ["asian.toml", "--set=run.paths=2e4"]
ASIAN_PRICE = 5.776024078


def command(*arguments, code=0):
    program = Path(sys.executable).with_name("daskmc")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, timeout=900)
    assert done.returncode == code and "warning" not in done.stderr.lower(), f"{arguments} gave:\n{done.stderr}"
    return done


def check_contents():
    package = Path(daskmc.__file__).parent
    assert package.is_relative_to(sys.prefix), package
    for name in ["py.typed", "__init__.pyi", "methods/samplers/joe_kuo.txt"]:
        assert (package / name).is_file(), f"{name} did not ship"
    assert any(file.name == "LICENSE" for file in importlib.metadata.files("daskmc"))
    assert command("--version").stdout == f"daskmc {importlib.metadata.version('daskmc')}\n"


def check_that_no_import_needs_an_extra():
    for module in pkgutil.walk_packages(daskmc.__path__, "daskmc."):
        importlib.import_module(module.name)
    for name in daskmc.__all__:
        getattr(daskmc, name)


def check_the_readmes_example():
    code, shown = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", (SOURCE / "README.md").read_text(), re.S
    ).groups()
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    (price, error), (stated, half_width) = (map(float, text.split()[1:4:2]) for text in (printed, shown))
    assert abs(price - stated) < 2 * (error + half_width) and error < 2 * half_width, printed


def check_quotes_and_dates():
    fit = json.loads(command("calibrate", SOURCE / "experiments/jobs/seasoned_note.toml", "--json").stdout)
    assert fit["rmse"] < 1e-3, fit


def check_every_model():
    sys.path.append(str(SOURCE / "tests/support"))
    from example_models import MODELS

    for model in MODELS.values():
        forward = daskmc.price(model, daskmc.Forward(maturity=1), "mc", paths=2000)
        exact = daskmc.closed_forms.price(model, daskmc.Forward(maturity=1))
        assert abs(forward.price - exact) < 4.5 * forward.stderr < 0.1 * exact, model


def check_prices():
    for method in ['{type="stackmc"}', '{type="mc", sampler="sobol"}']:
        result = json.loads(command("price", *SMALL, f"--set=method={method}", "--json").stdout)
        assert abs(result["price"] - ASIAN_PRICE) < 4.5 * result["stderr"] < 0.05, result


def check_sweep():
    command("sweep", *SMALL, "-o", "out.zarr", "--cluster=local", "--workers=1")
    saved = xr.open_zarr("out.zarr").load()
    cell = saved.sel(strike=100).sel(vol=0.2, method="nearest")
    assert saved.done.size == 12 and saved.done.all()
    assert abs(cell.price - ASIAN_PRICE) < 4.5 * cell.stderr < 0.05, cell


def check_install_hints():
    for extra, arguments in {
        "hpc": ["price", *SMALL, "--cluster", SOURCE / "cluster/slurm.toml"],
        "plot": ["show", "out.zarr", "--plot", "out.png"],
    }.items():
        message = command(*arguments, code=2).stderr
        assert message.count("\n") == 1 and f'pip install ".[{extra}]"' in message, message


if __name__ == "__main__":
    shutil.copy(SOURCE / "experiments/jobs/asian.toml", ".")
    check_contents()
    check_that_no_import_needs_an_extra()
    check_the_readmes_example()
    check_quotes_and_dates()
    if "--every-model" in sys.argv:
        check_every_model()
    check_prices()
    check_sweep()
    check_install_hints()
