"""A real Dask cluster on this machine's loopback address."""

import os
import threading

import pytest
from distributed import Client, LocalCluster
from helpers import TWO_LOOP, VINANI

import epanet_opt as eo


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_loses_nothing(client):
    import psutil

    pids, killed, over = client.run(os.getpid), [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not over.wait(0.02):
            for address, tasks in client.processing().items():
                if tasks and not killed:
                    psutil.Process(pids[address]).kill()
                    killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        remote = eo.size(*VINANI, max_evaluations=20_000, scheduler=client.scheduler.address)
    finally:
        over.set()
        killer.join()
    local = eo.size(*VINANI, max_evaluations=20_000, jobs=1)
    assert killed
    assert (remote.network.source, remote.evaluations) == (local.network.source, local.evaluations)


@pytest.mark.slow
def test_islands_and_sweep_points_give_the_same_as_locally(client):
    def run(**where):
        front = eo.pareto(*TWO_LOOP, max_evaluations=20_000, **where).tables["front"]
        return front, eo.sweep(*TWO_LOOP, vary="min-pressure", values=[25, 35], max_evaluations=3000, **where).tables[
            "points"
        ]

    assert run(scheduler=client.scheduler.address) == run(jobs=1)
