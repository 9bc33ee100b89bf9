"""Writes a release's prices, stores and kept controls: `PYTHONPATH=<its checkout> python record.py <folder>`."""

import json
import pickle
import sys
import warnings
from pathlib import Path

import pinned_jobs as jobs

import daskmc as mc
from daskmc.cli import main
from daskmc.sweeps import running

PATHS_JOB = {
    "model": {"type": "black_scholes", **jobs.MARKET, "vol": 0.2},
    "product": jobs.PRODUCTS["asian"].to_dict(),
    "run": {"paths": 50, "seed": 3},
}


def record_prices(folder):
    results = {name: mc.price(*job, **jobs.RUN) for name, job in jobs.priced_jobs().items()}
    lines = [f" {json.dumps(name)}: {json.dumps([each.price, each.stderr])}" for name, each in results.items()]
    (folder / "prices.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_controls(folder):
    values = {}
    for name, fit in jobs.FITS.items():
        learned = mc.learn(jobs.MODELS["black_scholes"], jobs.PRODUCTS["asian"], fit, paths=2048)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(learned))
        values[name] = [learned.mean, *learned(jobs.normals(8)[:4]).tolist()]
    (folder / "controls.json").write_text(json.dumps(values) + "\n")


def record_stores(folder):
    jobs.sweep(folder / "finished.zarr")
    keep = running.Runner._keep

    def keep_two_and_stop(runner, batch, rows):
        keep(runner, batch, rows)
        runner._unsaved = dict(list(runner._unsaved.items())[:2])
        runner._save()
        raise SystemExit

    running.Runner._keep = keep_two_and_stop
    job = folder / "paths.json"
    job.write_text(json.dumps(PATHS_JOB))
    for work in (
        lambda: jobs.sweep(folder / "half-done.zarr"),
        lambda: main(["simulate", str(job), "-o", str(folder / "paths.zarr")]),
    ):
        try:
            work()
        except SystemExit:
            continue


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (destination := Path(sys.argv[1])).mkdir(parents=True)
    for record in (record_prices, record_controls, record_stores):
        record(destination)
