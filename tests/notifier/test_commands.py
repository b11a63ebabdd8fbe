"""`rtm10 notify` as a process, with a real broker; `rtm10 status`; and the offer of `setup`."""

import subprocess

import click
import pytest
from click.testing import CliRunner

from rtm10.cli import group
from rtm10.commissioning.notify_offer import offer_notify
from rtm10.errors import UserError
from rtm10.station.alarms import advice_for
from tests.support.brokers import Central, make_secrets, password_of
from tests.support.commands import assert_refused, rtm10
from tests.support.inboxes import SECRET
from tests.support.messages import alarm, encode, status
from tests.support.needs import program
from tests.support.station import process, wait_until

LOW = alarm("disk_low", "Less than 500 MB is free.")
KILLED = alarm("feed_fault", "The feed's kill switch or ERR line has stopped it.")


def publish(broker, kind, message, station="north", login=()):
    where = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", f"rtm10/{station}/{kind}"]
    command = [program("mosquitto_pub"), *where, "-r", "-q", "1", "-s", *login]
    subprocess.run(command, input=encode(message), check=True)


def with_alarms(*alarms):
    return status(0, alarms=alarms, heartbeat_s=3600.0)


def notifier(tmp_path, *options):
    options = ["--after", 0, "--state-dir", tmp_path, "--log-level", "debug", *options]
    return process("rtm10", "notify", *options, stderr=subprocess.PIPE)


def end(child):
    child.terminate()
    said = child.communicate()[1]
    assert (child.returncode, SECRET in said) == (0, False), said


def test_it_reports_through_restarts_of_its_own_and_of_the_broker(broker, web, mail, tmp_path):
    (urls := tmp_path / "urls").write_text(f"{web.url}\n")
    options = ["--broker", broker.address, "--to-file", urls, "--to", mail.url()]
    publish(broker, "status", with_alarms(LOW))
    web.status = 500
    with notifier(tmp_path, *options) as child:
        wait_until(lambda: web.tries and mail.mails)
        second = rtm10("notify", *options, "--state-dir", tmp_path)
        assert_refused(second, "another `rtm10 notify`")
        end(child)

    web.status, web.tries = 200, 0
    web.may_answer.clear()
    with notifier(tmp_path, *options) as child:  # It is told to end in the middle of a delivery.
        wait_until(lambda: web.tries)
        child.terminate()
        web.may_answer.set()
        child.communicate()

    with notifier(tmp_path, *options) as child:
        publish(broker, "availability", b"offline", "south")
        for count, act in enumerate([broker.stop, broker.start, lambda: end(child)], 2):
            wait_until(lambda count=count: min(len(web.messages), len(mail.mails)) == count)
            act()
    expected = [f"broker {broker.address}: {end}" for end in ("unreachable", "reachable again")]
    assert web.titles == ["north: alarm disk_low", "south: offline", *expected]
    assert [sent["Subject"] for sent in mail.mails] == web.titles
    assert not any(SECRET in path.read_text() for path in tmp_path.glob("notify-*"))


def test_it_takes_the_station_tls_and_account_from_a_configuration(web, tmp_path):
    make_secrets(tmp_path)
    config = tmp_path / "rtm10.toml"
    with Central(tmp_path, tmp_path / "central") as central:
        config.write_text(
            f"station = 'south'\n[mqtt]\nport = {central.port}\ntls = true\n"
            "username = 'dashboard'\n"
            "password_file = 'dashboard.password'\nca_file = 'certs/ca.crt'\n"
        )
        for name in ("north", "south"):
            login = ["--cafile", tmp_path / "certs/ca.crt", "-u", name, "-P", password_of(name)]
            publish(central, "status", with_alarms(LOW), name, login)
        with notifier(tmp_path, "--config", config, "--to", web.url) as child:
            wait_until(lambda: "alarm" in "".join(web.titles))
            end(child)
    assert web.titles == ["south: alarm disk_low"]


def test_a_test_message_needs_no_broker_and_one_failure_stops_no_other(web, mail):
    web.status = 404
    result = rtm10("notify", "--test", "--to", web.url, "--to", mail.url())
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        "Not delivered to --to number 1 (JSON): it answered with HTTP status 404.",
        "Delivered to --to number 2 (E-Mail).",
    ]
    assert [sent["Subject"] for sent in mail.mails] == ["rtm10: test message"]


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["--to", SECRET],
        ["--to", f"unknown://{SECRET}"],
        ["--to", f"json://[{SECRET}"],
        ["--to", "unknown://a", SECRET],
        [f"unknown://{SECRET}"],
        [f"--too=unknown://{SECRET}"],
        ["--to-file", f"unknown://{SECRET}"],
        ["--broker", f"unknown://{SECRET}"],
    ],
)
def test_a_mistake_is_refused_without_the_secret(words, capfd, monkeypatch):
    monkeypatch.setattr("rtm10.cli.notify.configure_logs", lambda _: None)  # It outlasts the test.
    with pytest.raises((UserError, click.UsageError)) as raised:
        group.main(["notify", "--test", *words], standalone_mode=False)
    assert SECRET not in "".join([str(raised.value), *capfd.readouterr()])


def test_status_gives_the_advice_with_the_kill_switch_first(broker):
    publish(broker, "status", with_alarms(LOW, KILLED))
    result = CliRunner().invoke(group, ["status", "--broker", broker.address, "--station", "north"])
    assert result.exit_code == 1
    assert [line[11:] for line in result.stdout.splitlines()[-4:]] == [
        text
        for code, message, _ in (KILLED.values(), LOW.values())
        for text in (f"{code}: {message}", advice_for(code, message))
    ]


def offered(path, *answers):
    command = click.command()(lambda: click.echo(offer_notify(path, default=False)))
    result = CliRunner().invoke(command, input="\n".join([*answers, ""]), catch_exceptions=False)
    assert (result.exit_code, SECRET in result.output) == (0, False)
    return result.stdout.split()[-1] == "True"


def test_setup_stores_a_url_only_once_it_was_tried(web, tmp_path):
    path = tmp_path / "notify-urls"
    assert not offered(path, "")
    assert not offered(path, "y", SECRET, web.url, "n", "")
    assert offered(path, "y", web.url, "y")
    assert offered(path, "y", "")
    assert (path.read_text(), path.stat().st_mode & 0o777) == (f"{web.url}\n", 0o600)
    assert web.titles == ["rtm10: test message"] * 2
    web.status = 500
    assert offered(path, "y", f"{web.url}2", "", f"{web.url}3", "y", "")
    assert path.read_text().split() == [web.url, f"{web.url}3"]
