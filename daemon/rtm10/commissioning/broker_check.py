"""The doctor's trial of the broker, with each kind of message that the daemon sends."""

import asyncio
import contextlib
import secrets
from dataclasses import replace

import aiomqtt

from rtm10.commissioning.finding import Finding, Verdict, failed, passed
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.mqtt.dispatcher import FILTERS
from rtm10.mqtt.messages import topic
from rtm10.mqtt.transport import session as sessions
from rtm10.mqtt.transport.connection import SecretOutOfReach
from rtm10.mqtt.transport.limits import HANGS_UP, NOT_PASSED_BACK
from rtm10.mqtt.transport.probe import BrokerProbe, LimitFound
from rtm10.mqtt.transport.session import OutgoingMessage, Session

# What the broker's size limit costs, if it is below each size.
_SIZES_BYTES = {
    1_000: "results may not fit",
    2_000: "a status with alarms may not fit",
    8_000: "turn may not fit",
    **dict.fromkeys((32_000, 120_000, 400_000), "history comes in shorter pages"),
}

_WRITE_ONLY = "; if it is meant only to write, set mqtt.read_back = false"


def check_broker(config: Config) -> Finding:
    where = config.mqtt.address
    try:
        return asyncio.run(_examine(config))
    except SecretOutOfReach as error:
        return Finding("broker", Verdict.SKIPPED, str(error), "check it with `sudo rtm10 doctor`")
    except UserError as error:
        return failed("broker", error, "mend the table [mqtt], or that file's permissions")
    except aiomqtt.MqttCodeError as error:
        remedy = "check mqtt.username, its password, and any client certificate"
        return failed("broker", f"{where} refused us: {error}", remedy)
    except (aiomqtt.MqttError, ValueError) as error:
        remedy = "start the broker, or check mqtt.host, port, tls and the certificates"
        return failed("broker", f"{where}: {error}", remedy)


async def _examine(config: Config) -> Finding:
    # Two levels down, where no subscriber to the station's own topics sees it.
    test = OutgoingMessage(f"doctor/{secrets.token_hex(8)}", b"test", retain=True)
    # An empty will removes the retained test message, if the broker hangs up.
    probe = BrokerProbe(
        config.mqtt, topic(config.station, ""), None, will=replace(test, payload=b"")
    )
    while True:
        with contextlib.suppress(LimitFound):
            async with probe.connect() as session:
                return await _try_all(config, session, test)


async def _try_all(config: Config, session: Session, test: OutgoingMessage) -> Finding:
    where, limits, read_back = config.mqtt.address, session.limits, config.mqtt.read_back
    remedy = f"let this account read and write {topic(config.station, '#')} in the access list"
    if not await session.send(test):
        if (cause := limits.refusals[test.name].cause) == HANGS_UP:
            return failed("broker", f"{where} hangs up on a test message", remedy)
        if cause != NOT_PASSED_BACK:
            return failed("broker", f"{where} refuses a test message ({cause})", remedy)
        await session.publish(replace(test, payload=b"", qos=0, retain=limits.retain))
        return failed(
            "broker", f"{where} took a message but did not pass it on", remedy + _WRITE_ONLY
        )
    clauses = []
    if limits.retain:
        if read_back and not await _receives_message(session, test.name):
            clauses.append("takes retained messages but does not keep them")
        await session.publish(replace(test, payload=b"", qos=limits.qos))
    granted = [name for name in FILTERS if await session.subscribe(name)]
    # The daemon ignores an empty command.
    empty = OutgoingMessage("command/history", b"", qos=0)
    if read_back and granted and not await session.send(empty, confirm=True):
        clauses.append("did not pass a command back: can this account read command/+?")
    fitting_bytes = 0
    for size_bytes, cost in _SIZES_BYTES.items():
        if not await session.send(OutgoingMessage(f"{test.name}/{size_bytes}", b"x" * size_bytes)):
            passes = f", though one of {fitting_bytes:,}" if fitting_bytes else ""
            clauses.append(f"passes no message of {size_bytes:,} bytes{passes}, so {cost}")
            break
        fitting_bytes = size_bytes
    clauses = [*replace(limits, refusals={}).describe(), *clauses]
    if not clauses:
        done = "passed back" if read_back else "acknowledged"
        return passed("broker", f"{where} {done} each kind of message")
    detail = f"{where} {'; '.join(clauses)}"
    if not fitting_bytes:
        return failed("broker", detail, "raise the broker's limit on a message's size")
    remedy = "results will flow; lift the limit if you can, and see Limits in docs/mqtt.md"
    return Finding("broker", Verdict.WARNING, detail, remedy)


async def _receives_message(session: Session, name: str) -> bool:
    """Return whether a new subscription brings a message."""
    heard = asyncio.Event()
    session.on_message = lambda topic, *_: heard.set() if topic == name else None
    await session.subscribe(name)
    return await session.client.watch(heard, sessions.ECHO_WALL_S)
