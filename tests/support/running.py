"""The dashboard and the demo as processes, and a plain MQTT client beside them."""

import contextlib
import json
import queue
import re
import subprocess
import sys
import threading
import time
import urllib.request

import paho.mqtt.client as paho

from tests.support.messages import encode

PATIENCE_S = 150


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.1)
    return found


def fetch(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=PATIENCE_S) as response:
        return response.read().decode()


def state(url):
    return json.loads(fetch(f"{url}state"))


@contextlib.contextmanager
def _serving(folder, *args):
    """Gives the process, with the `url` that it printed and the `log` of all it prints."""
    log = folder / f"{args[1]}-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        command = [sys.executable, "-u", "-m", *map(str, args)]
        process = subprocess.Popen(command, stdout=output, stderr=output)

    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"http://127\.0\.0\.1:\d+/", log.read_text())

    with process:
        try:
            process.url, process.log = eventually(address)[0], log
            yield process
        finally:
            process.terminate()


def dashboard(folder, *args, port=0):
    return _serving(folder, "rtm10", "dashboard", "--http-port", port, *args)


def demo(folder, broker, *args):
    where = ["--broker", broker.address, "--http-port", 0, "--data-dir", folder / "data"]
    return _serving(folder, "rtm10_sim", "demo", *where, *args)


class Peer:
    """Keeps what it hears in `heard`, or hands it to `on_message`."""

    def __init__(self, port, subscribe="rtm10/#", on_message=None):
        self.heard = queue.SimpleQueue()
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(subscribe, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: (on_message or self.heard.put)(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def send(self, topic, message, retain=False):
        return self._client.publish(f"rtm10/{topic}", encode(message), qos=1, retain=retain)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        # Breaks the cycles, so that the client closes its own sockets now.
        self._client.on_connect = self._client.on_message = None
        del self._client
