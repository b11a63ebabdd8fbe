"""`rtm10 dashboard` as a process, against a real Mosquitto."""

import json
import re
import signal
import socket
import urllib.error
import urllib.request

import pytest

from tests.support.commands import assert_refused, rtm10
from tests.support.messages import history_reply, status, tec
from tests.support.needs import program
from tests.support.running import Peer, dashboard, eventually, fetch, state
from tools.bench import stations


def held(url):
    return len(state(url).get("series", {"time": []})["time"])


def play_station(broker, archive, url):
    """Announces a station, and answers for it until the dashboard holds its whole archive."""
    with Peer(broker.port, "rtm10/+/command/#") as peer:
        eventually(lambda: state(url)["broker_problem"] is None)
        peer.send("north/status", status(len(archive), heartbeat_s=600.0))

        def answered():
            while not peer.heard.empty():
                message = peer.heard.get()
                assert message.topic == "rtm10/north/command/history"
                peer.send("north/reply", history_reply(json.loads(message.payload), archive))
            return held(url) == len(archive)

        eventually(answered)


def test_it_waits_for_the_broker_fills_history_and_fills_again_after_an_outage(broker, tmp_path):
    broker.stop()
    with dashboard(tmp_path, "--broker", broker.address) as process:
        eventually(lambda: "refused" in state(process.url)["broker_problem"])
        broker.start()
        play_station(broker, [tec(seq) for seq in range(1, 701)], process.url)
        assert 'rtm10_tec_tecu{simulated="false",station="north"} 5.0' in fetch(
            f"{process.url}metrics"
        )

        broker.stop()
        eventually(lambda: state(process.url)["station"]["condition"] == "unknown")
        assert "rtm10_tec_tecu{" not in fetch(f"{process.url}metrics")
        broker.start()
        play_station(broker, [tec(seq) for seq in range(1, 711)], process.url)

        broker.freeze()
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
        assert "Traceback" not in process.log.read_text()


def test_it_serves_only_reads_and_ends_on_ctrl_c(broker, tmp_path):
    with dashboard(tmp_path, "--broker", broker.address) as process:
        links = re.findall(r'(?:src|href)="([^"]+)"', fetch(process.url))
        assert "plotly.min.js" in links
        assert all(fetch(process.url + link) for link in links)
        with pytest.raises(urllib.error.HTTPError, match="405") as refusal:
            fetch(urllib.request.Request(f"{process.url}state", b"{}"))
        refusal.value.close()
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0


def test_a_taken_port_is_refused(broker):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = rtm10("dashboard", "--broker", broker.address, "--http-port", port)
    assert_refused(result, f"port {port}", "in use", "--http-port")
    assert result.stdout == ""


def test_a_missing_password_is_refused(broker, tmp_path):
    config = tmp_path / "dashboard.toml"
    config.write_text(f'[mqtt]\nport = {broker.port}\nusername = "a"\npassword_file = "gone"\n')
    assert_refused(rtm10("dashboard", "--config", config, "--http-port", 0), "password", "gone")


def test_an_impossible_host_name_is_refused():
    assert_refused(rtm10("dashboard", "--broker", "a..b:1883", "--http-port", 0), "a..b")


def test_the_benchmark_counts_every_station_s_results():
    program("mosquitto")
    outcome = stations.trial(stations=5, rotations=2, speed=1000)
    assert (outcome.sent, outcome.lost) == (10, 0)
