"""Whole, resumed and distributed runs give the same numbers."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import wavedesign as wd

pytestmark = [pytest.mark.filterwarnings("ignore:.*Simulation noise"), pytest.mark.usefixtures("no_pictures")]


def loopback():
    dashboard = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0} | dashboard


@pytest.mark.thorough
def test_a_killed_run_resumes_to_the_same_numbers(protocol, tmp_path):
    protocol.save(tmp_path / "protocol")
    options = {"diameter": "5:12", "k": "2,8", "walkers": 20_000, "draws": 100}
    flags = [f"--{name}={value}" for name, value in options.items()]
    command = [sys.executable, "-m", "wavedesign", "validate", "protocol", "-o", "report", *flags]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("report/points/fits-*"))) < 2:
            time.sleep(0.005)
        process.kill()
    assert not (tmp_path / "report/results.csv").exists()
    resumed = wd.validate(tmp_path / "protocol", output=tmp_path / "report", **options)
    assert 2 <= resumed.resumed < 16
    wd.validate(tmp_path / "protocol", output=tmp_path / "whole", **options)
    for name in ("results.csv", "signals.csv", "validation.json"):
        assert (tmp_path / "report" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.thorough
def test_other_settings_never_reuse_a_point(protocol, tmp_path):
    options = {"diameter": 7, "k": 8, "walkers": 2000, "draws": 20}
    wd.validate(protocol, output=tmp_path, **options)
    wide = protocol.waveforms["wide"]
    changes = [
        {
            "source": replace(
                protocol, waveforms={**protocol.waveforms, "wide": wd.Waveform(wide.t * 1.01, wide.g)}
            )
        },
        {"source": replace(protocol, measurements=[replace(m, repeats=2) for m in protocol.measurements])},
        *({"b": "1,2,3"}, {"walkers": 3000}, {"seed": 1}, {"fraction": 0.6}, {"diffusivity": 1.5}),
        *({"diffusivity_out": 2}, {"snr": 50}, {"t2": 80}, {"draws": 30}, {"s0": "fit"}),
        *({"model": "cumulant-full"}, {"engine": "bloch-torrey"}),
    ]
    for change in changes:
        settings = {"source": protocol} | options | change
        result = wd.validate(output=tmp_path, **settings)
        assert result.resumed == 0, change
        np.testing.assert_equal(result.results, wd.validate(**settings).results)
    assert wd.validate(protocol, output=tmp_path, **options | {"k": "2,8"}).resumed == 1


def test_another_snr_fits_the_saved_signals_again(protocol, quick, tmp_path, monkeypatch):
    first = wd.validate(protocol, output=tmp_path, **quick)
    monkeypatch.delattr("wavedesign.simulation.simulate.walk")
    second = wd.validate(protocol, output=tmp_path, snr=100, **quick)
    assert (second.grid("k_sd") > first.grid("k_sd")).all()


def test_damaged_points_are_computed_again(protocol, quick, whole, tmp_path):
    wd.validate(protocol, output=tmp_path, **quick)
    cut, edited, newer, swapped, source, _ = sorted(tmp_path.glob("points/fits-*.json"))
    cut.write_bytes(cut.read_bytes()[:100])
    record = json.loads(edited.read_text())
    edited.write_text(json.dumps(record | {"values": record["values"] | {"k_fit": 99.0}}))
    newer.write_text(json.dumps(json.loads(newer.read_text()) | {"version": 2}))
    swapped.write_bytes(source.read_bytes())
    again = wd.validate(protocol, output=tmp_path, **quick)
    assert again.resumed == 2
    np.testing.assert_equal(again.results, whole.results)


@pytest.mark.thorough
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(protocol, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"diameter": "5:10", "k": "2,8", "walkers": 20_000, "draws": 100}
    with (
        # Dask waits this long for a result that the dead worker held.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "5s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback()) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        workers, killed = client.run(os.getpid), []

        def kill_a_busy_worker(done, total):
            if done == 2:
                killed.append(next(address for address, tasks in client.processing().items() if tasks))
                os.kill(workers[killed[0]], signal.SIGKILL)

        result = wd.validate(
            protocol,
            scheduler=cluster.scheduler_address,
            progress=kill_a_busy_worker,
            output=tmp_path,
            **options,
        )
        assert killed[0] not in client.nthreads()
    np.testing.assert_equal(result.results, wd.validate(protocol, **options).results)
    assert len(list(tmp_path.glob("points/fits-*.json"))) == 12


def test_a_scheduler_without_workers_warns_and_its_loss_is_a_clear_error(protocol, quick, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("wavedesign._runtime.cluster.CONNECT_SECONDS", 2)
    with distributed.LocalCluster(n_workers=0, **loopback()) as cluster:

        def close_once_it_has_work():
            deadline = time.monotonic() + 60
            while len(cluster.scheduler.tasks) < 6 and time.monotonic() < deadline:
                time.sleep(0.02)
            cluster.close()

        closer = threading.Thread(target=close_once_it_has_work)
        closer.start()
        with (
            pytest.warns(wd.WavedesignWarning, match="no workers"),
            pytest.raises(wd.InputError, match="lost"),
        ):
            wd.validate(protocol, scheduler=cluster.scheduler_address, **quick)
        closer.join()


def test_an_unreachable_scheduler_is_a_clear_error(protocol, quick, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("wavedesign._runtime.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(wd.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            wd.validate(protocol, scheduler=address, **quick)


def test_only_a_scheduler_needs_dask(protocol, quick, whole, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    np.testing.assert_equal(wd.validate(protocol, **quick).results, whole.results)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(wd.InputError, match=r"wavedesign\[cluster\]"):
            wd.validate(protocol, scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}", **quick)
