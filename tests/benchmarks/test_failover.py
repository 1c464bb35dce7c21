"""Runs one round of the failover benchmark."""

import pytest

from benchmarks import failover


@pytest.mark.slow
@pytest.mark.usefixtures("needs_nats")
def test_killing_a_broker_and_the_active_collector_loses_and_doubles_no_alert(postgres, tmp_path):
    result = failover.run(postgres, tmp_path, agents=2, rounds=1, seed=1)
    assert result["journalled"] == result["raised"] > 0
    assert [result[key] for key in failover.FAILURES] == [0] * 4
