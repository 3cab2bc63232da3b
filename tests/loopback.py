"""A real Dask cluster for tests."""

from distributed import LocalCluster


def local_cluster(**options):
    """Even without a dashboard, a scheduler takes port 8787, for which parallel tests collide."""
    any_port = {"dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        host="127.0.0.1", dashboard_address=None, scheduler_kwargs=any_port, **options
    )
