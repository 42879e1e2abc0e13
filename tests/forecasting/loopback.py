"""A Dask cluster of processes that listens on loopback alone, with no dashboard."""

import logging

from distributed import Nanny, Scheduler, SpecCluster

_LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def loopback_cluster(workers):
    """`LocalCluster` would open each worker's health page on every interface."""
    worker = {"cls": Nanny, "options": _LOCAL | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}}
    scheduler = {"cls": Scheduler, "options": _LOCAL | {"port": 0}}
    return SpecCluster(dict.fromkeys(range(workers), worker), scheduler, silence_logs=logging.CRITICAL)
