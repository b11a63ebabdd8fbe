"""The drivers against literal bytes, from the vendors' manuals and from ticlib."""

import pytest

from rtm10_drivers import tic_protocol
from rtm10_drivers.base import DeviceError, FeedFault, FeedInterlock, Gain, Mode
from tests.support.instruments import RATE_DEG_S

hexa = bytes.fromhex
TIC_STATUS, TIC_TARGET = hexa("A1 00 08 31"), hexa("A1 0E 04 69")
TIC_OPTIONS, TIC_SPEED_LIMIT = hexa("A8 0B 01 40"), hexa("A1 16 04 2A")
TIC_VELOCITY = hexa("BF E3 67 00 10")
TIC = {
    TIC_STATUS: hexa("0A 01 00 00 00 00 00 00 40"),
    TIC_TARGET: bytes(5),
    hexa("A8 03 01 0E"): hexa("00 00"),
    hexa("A8 04 01 17"): hexa("00 00"),
    hexa("A8 09 02 49"): hexa("E8 03 5A"),
    hexa("A8 01 01 55"): hexa("00 00"),
    TIC_OPTIONS: hexa("03 52"),
    hexa("A8 53 01 37"): hexa("02 13"),
    hexa("A1 49 01 23"): hexa("03 52"),
}


def test_tic_examples_of_the_users_guide():
    assert tic_protocol.crc7(hexa("83 01")) == 0x17
    assert tic_protocol.pack32(1234567890) == hexa("05 52 02 16 49")
    assert tic_protocol.frame(tic_protocol.Command.ENERGIZE, b"", b"\x0e") == hexa("AA 0E 05 17")


def test_tic_start_keep_alive_and_stop(scripted):
    with scripted("feed", TIC, driver="tic", gear_ratio=120) as (script, feed):
        feed.open()
        assert feed.keep_alive_interval_s == 0.25
        assert {byte for byte in script.heard if byte >= 0x80} == {0xA1, 0xA8}  # Only reads.
        script.heard.clear()
        script.replies[TIC_TARGET] = TIC_VELOCITY
        feed.start(RATE_DEG_S)  # 200 × 8 × 120 microsteps in 282 s: a velocity of 6808511.
        feed.keep_alive()
        with pytest.raises(DeviceError, match="ignored the command to stop"):
            feed.stop()
    assert script.heard == hexa(
        "A1 00 08 31"
        "94 03 10  EA 00 2B 68 00 00 14  E9 01 13 63 0A 00 28  E6 03 3F 63 67 00 24  A1 49 01 23"
        "E3 00 00 00 00 00 22  8A 17  85 2F  83 1A  A1 00 08 31"
        "E3 03 3F 63 67 00 5D  A1 00 08 31  A1 0E 04 69"
        "8C 22  A1 00 08 31  A1 0E 04 69"
        "E3 00 00 00 00 00 22  A1 00 08 31  A1 0E 04 69"
    )


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ("01", "enable CRC for responses, after upgrading firmware older than 1.06"),
        ("07 00 19", "disable 7-bit responses"),
        ("05 00", "disable 7-bit responses"),
        ("07 52", "bad CRC"),  # One wrong bit in a sound reply.
    ],
)
def test_tic_with_another_framing(scripted, early_time_outs, reply, words):
    early_time_outs()
    table = {"driver": "tic", "gear_ratio": 120}
    with (
        scripted("feed", {TIC_OPTIONS: hexa(reply)}, **table) as (_, feed),
        pytest.raises(DeviceError, match=words),
    ):
        feed.open()


def test_tic_with_14_bit_device_numbers(scripted, early_time_outs):
    early_time_outs(unanswered=1)
    replies = {hexa("AA 0E 00 28 0B 01 7A"): hexa("0B 1E")}
    table = {"driver": "tic", "gear_ratio": 120, "device_number": 14}
    with (
        scripted("feed", replies, **table) as (_, feed),
        pytest.raises(DeviceError, match="disable 14-bit device numbers"),
    ):
        feed.open()


def test_tic_fault_just_after_its_uptime_wraps_is_no_power_cut(scripted):
    running = {TIC_TARGET: TIC_VELOCITY, TIC_SPEED_LIMIT: TIC_VELOCITY}
    no_uptime = {hexa("A1 35 04 0E"): bytes(5)}
    with scripted("feed", TIC | running | no_uptime, driver="tic", gear_ratio=120) as (tic, feed):
        feed.open()
        feed.start(RATE_DEG_S)
        tic.replies[TIC_STATUS] = hexa("00 02 82 00 82 00 00 00 29")
        with pytest.raises(FeedFault, match="stopped: driver fault"):
            feed.keep_alive()


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("04 01 88 00 88 00 00 00 41", "kill switch is pressed"),
        ("04 01 C0 00 C8 00 00 00 1A", "kill switch was pressed"),
        ("06 01 00 01 00 01 00 00 22", "ERR line is held high"),
        ("04 01 C0 00 C0 01 00 00 4D", "ERR line was held high"),
    ],
)
def test_tic_with_an_interlock_is_sent_nothing_but_reads(scripted, status, words):
    replies = TIC | {TIC_STATUS: hexa(status)}
    with scripted("feed", replies, driver="tic", gear_ratio=120) as (script, feed):
        feed.open()
        for attempt in (lambda: feed.start(RATE_DEG_S), feed.check_interlock):
            with pytest.raises(FeedInterlock, match=words):
                attempt()
    assert {byte for byte in script.heard if byte >= 0x80} == {0xA1, 0xA8}


def test_tic_that_ignores_its_velocity(scripted):
    with scripted("feed", TIC, driver="tic", gear_ratio=120, direction=-1) as (script, feed):
        feed.open()
        with pytest.raises(FeedFault, match="did not start"):
            feed.start(RATE_DEG_S)
    assert hexa("E3 0C 41 1C 18 7F 4D") in script.heard


def test_encoder_example_of_the_manual(scripted):
    replies = {hexa("01 03 00 02 00 02 65 CB"): hexa("01 03 04 00 08 02 7A FB 72")}
    table = {"address": 2, "format": "u32", "counts_per_turn": 1024}
    with scripted("synchro", replies, driver="modbus", multi_turn=True, **table) as (_, synchro):
        synchro.open()
        assert synchro.read_deg() == 634 / 1024 * 360
    with (
        scripted("synchro", replies, driver="modbus", **table) as (_, synchro),
        pytest.raises(DeviceError, match="are no angle"),
    ):
        synchro.open()


def test_modbus_refusal_and_local_echo(scripted):
    request, reply = hexa("01 03 00 03 00 01 74 0A"), hexa("01 03 02 02 7A 38 C7")
    table = {"driver": "modbus", "counts_per_turn": 1024, "local_echo": True}
    with scripted("synchro", {request: request + reply}, **table) as (script, synchro):
        synchro.open()
        assert synchro.read_deg() == 634 / 1024 * 360
        script.replies[request] = request + hexa("01 83 02 C0 F1")
        with pytest.raises(DeviceError, match=r"refused.*illegal data address"):
            synchro.read_deg()


def test_queued_modbus_replies_are_noticed_on_opening(scripted):
    request, reply = hexa("01 03 00 03 00 01 74 0A"), hexa("01 03 02 02 7A 38 C7")
    with (
        scripted("synchro", {request: reply * 2}, driver="modbus", counts_per_turn=1024) as (_, s),
        pytest.raises(DeviceError, match="not asked for"),
    ):
        s.open()


def test_relay_frames_of_the_manual(scripted):
    read, on, off = map(hexa, ["0101000000037C0B", "01050000FF008C3A", "010500000000CDCA"])
    none, first = hexa("01 01 01 00 51 88"), hexa("01 01 01 01 90 48")
    replies = {read: [none] * 4 + [first, first, none, none, none], on: on, off: off}
    with scripted("switches", replies, driver="modbus") as (script, switches):
        switches.open()
        switches.select(Gain.LOW, Mode.POLARISATION)
        switches.select(Gain.HIGH, Mode.POLARISATION)
        assert script.heard == read * 4 + on + read * 2 + off + read
        with pytest.raises(DeviceError, match="do not stand as they were set"):
            switches.select(Gain.LOW, Mode.POLARISATION)  # Echoed, but not done.
