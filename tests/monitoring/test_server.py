import http.client
from contextlib import closing

import pytest

from stream_bandit.errors import UserError
from stream_bandit.monitoring.health import STUCK_AFTER, Health
from stream_bandit.monitoring.metrics import Metrics
from stream_bandit.monitoring.server import serve_http


def get(port, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_probes_follow_a_worker_that_restores_serves_sticks_and_recovers():
    now = 0.0
    health = Health(lambda: now)
    with serve_http("127.0.0.1", 0, Metrics(), health) as port:

        def probes():
            return get(port, "/healthz")[0], get(port, "/readyz?verbose")[0]

        assert probes() == (200, 503)
        health.ready = True
        assert probes() == (200, 200)
        assert "\nstream_bandit_ready 1.0\n" in get(port, "/metrics")[1]
        now += STUCK_AFTER + 1
        assert probes() == (503, 503)
        assert "\nstream_bandit_stuck 1.0\n" in get(port, "/metrics")[1]
        health.beat()
        assert probes() == (200, 200)
        assert get(port, "/")[0] == 404
    with pytest.raises(ConnectionRefusedError):
        get(port, "/healthz")


def test_a_port_in_use_names_the_setting():
    with (
        serve_http("127.0.0.1", 0, Metrics(), Health()) as port,
        pytest.raises(UserError, match=rf"127\.0\.0\.1:{port}.*in use.*metrics_port"),
        serve_http("127.0.0.1", port, Metrics(), Health()),
    ):
        pass
