"""The Modbus drivers against literal bytes, as real lines, gateways and encoders give them."""

import struct
from contextlib import closing, contextmanager

import pytest
from pydantic import ValidationError

from rtm10_drivers.base import DeviceError, Gain, Mode
from rtm10_drivers.modbus_synchro import ModbusSynchroSettings, decode_deg
from tests.support.instruments import PATIENT_S, RATE_DEG_S, Script, Station, build, serving

hexa = bytes.fromhex
REQUEST, REPLY = hexa("01 03 00 03 00 01 74 0A"), hexa("01 03 02 02 7A 38 C7")
TWO_REGISTERS = hexa("01 03 00 00 00 02 C4 0B")
ENCODER = {"driver": "modbus", "counts_per_turn": 1024}
ANGLE_DEG = 634 / 1024 * 360


@pytest.mark.parametrize("echo", [b"", REQUEST], ids=["plain", "echo"])
@pytest.mark.parametrize(
    ("before", "after"), [("00", ""), ("FF", ""), ("", "00"), ("", "FF"), ("00FF00FF00FF", "FF00")]
)
def test_stray_bytes_round_a_sound_reply(scripted, before, after, echo):
    replies = {REQUEST: hexa(before) + echo + hexa(before) + REPLY + hexa(after)}
    with scripted("synchro", replies, local_echo=bool(echo), **ENCODER) as (_, synchro):
        synchro.open()
        assert [synchro.read_deg() for _ in range(3)] == [ANGLE_DEG] * 3


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ("00 01 03 02 02 7B 38 C7", "bad CRC"),
        ("FF 01 03 02 02 7A 38 00", "bad CRC"),  # A stray byte in the place of a lost one.
        ("01 03 02 00 02 7A 38 C7", "bad CRC"),
        ("FF 01 83 02 C0 F1 00", "illegal data address"),
        ("02 03 02 02 7A 7C C7", "from unit 2"),
        ("01 04 02 02 7A 39 B3", "does not answer"),
        ("01 03 04 02 7A D8 C6", "does not answer"),
        ("00" * 500, "only 00 and FF"),
    ],
    ids=lambda value: value[:24],
)
def test_stray_bytes_excuse_nothing_else(scripted, reply, words):
    with (
        scripted("synchro", {REQUEST: hexa(reply)}, **ENCODER) as (_, synchro),
        pytest.raises(DeviceError, match=words),
    ):
        synchro.open()


@pytest.mark.parametrize(
    ("role", "request_", "reply", "table"),
    [
        ("synchro", REQUEST, REPLY, ENCODER),
        ("synchro", TWO_REGISTERS, b"", ENCODER | {"address": 0, "format": "u32"}),
        ("switches", hexa("01 01 00 00 00 03 7C 0B"), hexa("01 01 01 00 51 88"), {}),
    ],
)
def test_an_echo_names_local_echo(scripted, early_time_outs, role, request_, reply, table):
    early_time_outs()
    table = table | {"driver": "modbus"}
    with (
        scripted(role, {request_: request_ + reply}, **table) as (_, driver),
        pytest.raises(DeviceError, match="set local_echo = true"),
    ):
        driver.open()


@pytest.mark.parametrize(
    ("reply", "angle_deg"),
    [
        ("01 03 04 00 00 42 B4 CA E4", 90),  # Read the other way, this is 2e-41.
        ("01 03 04 E9 79 42 F6 AF 50", 123.456),  # And this, -2e25.
    ],
)
def test_swapped_words_name_word_order(scripted, reply, angle_deg):
    replies = {TWO_REGISTERS: hexa(reply)}
    table = {"driver": "modbus", "address": 0, "format": "f32", "counts_per_turn": 360}
    with (
        scripted("synchro", replies, **table) as (_, synchro),
        pytest.raises(DeviceError, match='word_order = "low-first"'),
    ):
        synchro.open()
    with scripted("synchro", replies, word_order="low-first", **table) as (_, synchro):
        synchro.open()
        assert synchro.read_deg() == pytest.approx(angle_deg)


def test_every_count_of_an_encoder_is_an_angle_as_a_float():
    settings = ModbusSynchroSettings(port="x", format="f32", counts_per_turn=360)
    for count in range(16384):
        words = struct.unpack(">HH", struct.pack(">f", count * 360 / 16384))
        assert decode_deg(words, settings) == pytest.approx(count * 360 / 16384)


@pytest.mark.parametrize("kind", ["u16", "i16", "u32", "i32", "f32"])
def test_all_ones_is_no_reading_of_a_multi_turn_encoder(scripted, kind):
    replies = {
        hexa("01 03 00 00 00 01 84 0A"): hexa("01 03 02 FF FF B9 F4"),
        TWO_REGISTERS: hexa("01 03 04 FF FF FF FF FB A7"),
    }
    table = {"driver": "modbus", "address": 0, "counts_per_turn": 16384, "multi_turn": True}
    with (
        scripted("synchro", replies, format=kind, **table) as (_, synchro),
        pytest.raises(DeviceError, match="has no value"),
    ):
        synchro.open()


@contextmanager
def on_tcp(fourth_reply):
    """An encoder at unit 255 that answers the three probes, and then as it is told."""
    replies = {
        hexa(f"00 0{n} 00 00 00 06 FF 03 00 03 00 01"): hexa(f"00 0{n} 00 00 00 05 FF 03 02 00 00")
        for n in (1, 2, 3)
    }
    replies[hexa("00 04 00 00 00 06 FF 03 00 03 00 01")] = hexa(fourth_reply)
    with serving(Script(replies)) as port:
        where = {"port": f"modbus-tcp://127.0.0.1:{port.number}", "timeout_s": PATIENT_S}
        with closing(build("synchro", ENCODER | where | {"unit": 255})) as synchro:
            synchro.open()
            yield synchro


def test_tcp_passes_over_the_late_reply_to_another_request():
    with on_tcp("00 03 00 00 00 05 FF 03 02 01 00  00 04 00 00 00 05 FF 03 02 02 7A") as synchro:
        assert synchro.read_deg() == ANGLE_DEG


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ("00 04 00 00 00 03 FF 83 0B", "the gateway got no reply"),
        ("00 04 00 00 00 07 FF 03 04 02 7A 00 00", "does not answer"),
        ("01 03 02 02 7A 38 C7", "use socket://"),
    ],
)
def test_tcp_replies_that_are_no_reading(reply, words):
    with on_tcp(reply) as synchro, pytest.raises(DeviceError, match=words):
        synchro.read_deg()


def test_rtu_sent_to_a_gateway_names_modbus_tcp(tmp_path):
    with Station(tmp_path, modbus="tcp", timeout_s=0.1) as station:
        port = station.sim.device_tables()["synchro"]["port"].replace("modbus-tcp", "socket")
        with pytest.raises(DeviceError, match="write its port as modbus-tcp://"):
            station.opened("synchro", port=port)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"port": "modbus-tcp://"}, "should be like"),
        ({"port": "modbus-tcp://host:port"}, "should be like"),
        ({"port": "modbus-tcp://host:502/1"}, "should be like"),
        ({"port": "modbus-tcp://[::1]", "local_echo": True}, "RTU only"),
        ({"port": "/dev/x", "unit": 0}, "from 1 to 247"),
    ],
)
def test_mistaken_settings(table, words):
    with pytest.raises(ValidationError, match=words):
        build("synchro", ENCODER | table)


@pytest.mark.parametrize(
    "wiring",
    [{"modbus": "tcp"}, {"stray_bytes": b"\0", "echo": True}, {"encoder": "single-turn"}],
    ids=str,
)
def test_simulated_lines(tmp_path, wiring):
    with Station(tmp_path, shared_line=True, **wiring) as station:
        synchro, switches = station.opened("synchro"), station.opened("switches")
        station.telescope.drive(RATE_DEG_S)
        for mode in Mode:
            station.clock.advance(50)
            switches.select(Gain.LOW, mode)
            assert station.telescope.controls.mode is mode
            assert synchro.read_deg() == pytest.approx(station.telescope.angle_deg(), abs=0.011)
