"""The Tic driver against the simulated Tic."""

import pytest

from rtm10_drivers.base import DeviceError, FeedFault
from rtm10_drivers.tic_protocol import Setting
from rtm10_sim.faults import Device
from tests.support.instruments import RATE_DEG_S, Station, eventually


def rate_after(station, seconds):
    station.clock.advance(seconds)
    return station.telescope.rate_deg_s()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("motor_direction", [1, -1])
def test_it_ramps_to_the_rate_and_back(tmp_path, sign, motor_direction):
    with Station(tmp_path, motor_direction=motor_direction) as station:
        feed = station.opened("feed", microsteps=16, device_number=14)
        assert rate_after(station, 10) == 0
        feed.start(sign * RATE_DEG_S)
        assert rate_after(station, 1) == pytest.approx(sign * 0.5, rel=1e-4)
        assert rate_after(station, 10) == pytest.approx(sign * RATE_DEG_S)
        feed.keep_alive()
        feed.stop()
        assert rate_after(station, 0.2) == 0


def test_a_short_move_that_allows_for_the_lag_has_the_right_angle(station):
    feed = station.opened("feed")
    feed.start(1.0)
    station.clock.advance(4 + feed.start_lag_s(1.0))
    feed.stop()
    station.clock.advance(1)
    assert station.telescope.motor()[0] == pytest.approx(4, abs=0.001)


@pytest.mark.parametrize("unplugged", [False, True])
def test_the_motor_stops_by_itself_with_no_request(station, unplugged):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    assert rate_after(station, 10) > 1
    if unplugged:
        station.sim.unplug(Device.FEED)
    station.sim.tic.set_watchdog(0.05)
    eventually(lambda: rate_after(station, 10) == 0)
    station.sim.tic.set_watchdog(60)
    station.sim.replug(Device.FEED)
    feed.open()
    with pytest.raises(FeedFault, match="safe start"):
        feed.keep_alive()
    assert rate_after(station, 10) == 0
    feed.start(RATE_DEG_S)
    assert rate_after(station, 10) == pytest.approx(RATE_DEG_S)


def test_opening_does_not_feed_the_watchdog(station):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    station.sim.tic.set_watchdog(0.3)
    assert eventually(lambda: feed.open() or rate_after(station, 10) == 0)


def test_a_power_cut_is_noticed_and_the_limits_are_sent_again(station):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    station.sim.power_cycle(Device.FEED)
    with pytest.raises(DeviceError, match="restarted"):
        feed.keep_alive()
    feed.start(RATE_DEG_S)
    assert rate_after(station, 10) == pytest.approx(RATE_DEG_S)


def test_a_tic_without_its_watchdog_is_refused(station):
    station.sim.tic.set_watchdog(0)
    with pytest.raises(DeviceError, match="enable the command timeout"):
        station.opened("feed")


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        (Setting.CONTROL_MODE, 3, "serial control mode"),
        (Setting.SERIAL_OPTIONS, 2, "CRC for commands"),
        (Setting.SERIAL_OPTIONS, 1, "CRC for responses"),
        (Setting.SERIAL_OPTIONS, 7, "7-bit responses"),
        (Setting.DISABLE_SAFE_START, 1, "Disable safe start"),
        (Setting.SOFT_ERROR_RESPONSE, 3, "soft error response"),
    ],
)
def test_other_unsafe_settings_are_refused(station, early_time_outs, setting, value, words):
    early_time_outs()
    station.sim.tic.settings[setting] = value
    with pytest.raises(DeviceError, match=words):
        station.opened("feed")


def test_14_bit_device_numbers_matter_only_with_a_number(station, early_time_outs):
    early_time_outs(unanswered=1)
    station.sim.tic.settings[Setting.SERIAL_OPTIONS] = 0b1011
    with pytest.raises(DeviceError, match="14-bit"):
        station.opened("feed", device_number=14)
    station.opened("feed").start(RATE_DEG_S)
    assert rate_after(station, 10) == pytest.approx(RATE_DEG_S)


@pytest.mark.parametrize(
    ("settings", "words"), [({"microsteps": 256}, "not accept"), ({"gear_ratio": 1e5}, "50000")]
)
def test_a_speed_that_cannot_be_had_moves_nothing(station, settings, words):
    with pytest.raises(FeedFault, match=words):
        station.opened("feed", **settings).start(RATE_DEG_S)
    assert rate_after(station, 10) == 0


def test_another_device_number_gets_no_reply(station):
    with pytest.raises(DeviceError, match=r"no reply.*device_number"):
        station.opened("feed", device_number=15, timeout_s=0.05)
