import joblib
import pytest

from sim_client import LegacyUser, compare

pytestmark = pytest.mark.release


def study(**more):
    class Shy(LegacyUser):
        recovery_slots = 10

        def sends(self, su_was_on_air):
            return not su_was_on_air

    contenders = {"ours": "adaptive", "mine": lambda: lambda view: view.rate}
    return compare(contenders, {"doppler": [0, 5]}, seeds=2, slots=2000, pu=Shy, **more)


def test_a_dask_cluster_gives_the_same_rows():
    from dask.distributed import Client

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster) as client, joblib.parallel_config(backend="dask"):
        rows = study()
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert rows == study(jobs=1) and sum(done.values()) > 0
