"""The Tic's kill switch and ERR line."""

import pytest

from rtm10_drivers.base import DeviceError, FeedFault, FeedInterlock
from rtm10_drivers.tic_protocol import Command, Error, Variable, frame
from rtm10_sim.faults import Device, Fault
from tests.support.instruments import RATE_DEG_S, build, eventually

either = pytest.mark.parametrize("fault", [Fault.KILL_SWITCH, Fault.ERR_LINE])


def rate(station):
    station.clock.advance(10)
    return station.telescope.rate_deg_s()


def tap(station, fault):
    station.sim.set_fault(fault, True)
    station.sim.set_fault(fault, False)


def time_out(station):
    station.sim.tic.set_watchdog(0.001)
    read_errors = frame(Command.GET_VARIABLE, bytes([Variable.ERRORS, 1]))
    eventually(
        lambda: station.sim.tic.answer(bytearray(read_errors))[0].data[0] & Error.COMMAND_TIMEOUT
    )
    station.sim.tic.set_watchdog(60)


def assert_locked(station, feed):
    assert rate(station) == 0
    before = station.telescope.motor()
    for attempt in (feed.check_interlock, lambda: feed.start(RATE_DEG_S)):
        with pytest.raises(FeedInterlock):
            attempt()
        assert rate(station) == 0
    assert station.telescope.motor() == before


def assert_free(station, feed):
    feed.check_interlock()
    assert rate(station) == 0
    feed.start(RATE_DEG_S)
    assert rate(station) == pytest.approx(RATE_DEG_S)


@either
@pytest.mark.parametrize("acceleration_deg_s2", [0.01, 0.5, 1000.0])
def test_the_feed_stands_within_a_fifth_of_a_second(station, fault, acceleration_deg_s2):
    station.opened("feed", acceleration_deg_s2=acceleration_deg_s2).start(RATE_DEG_S)
    station.clock.advance(200)
    assert station.telescope.rate_deg_s() == pytest.approx(RATE_DEG_S)
    station.sim.set_fault(fault)
    station.clock.advance(0.2)
    assert station.telescope.rate_deg_s() == 0


@either
def test_a_tap_between_two_looks_holds_until_it_is_cleared(station, fault):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    tap(station, fault)
    with pytest.raises(FeedInterlock, match="was") as raised:
        feed.keep_alive()
    assert not raised.value.active
    assert_locked(station, feed)
    feed.stop()
    feed.close()
    feed = station.opened("feed")  # Another process: only the Tic remembers.
    assert_locked(station, feed)
    feed.clear_interlock()
    assert_free(station, feed)


@either
def test_a_tap_while_the_link_is_down(station, fault):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    station.sim.unplug(Device.FEED)
    tap(station, fault)
    time_out(station)
    station.sim.replug(Device.FEED)
    feed.open()
    with pytest.raises(FeedInterlock):
        feed.keep_alive()
    assert_locked(station, feed)


@either
def test_a_tap_while_the_feed_is_polled_at_rest(station, fault):
    feed = station.opened("feed")
    time_out(station)
    feed.check_interlock()
    tap(station, fault)
    assert_locked(station, feed)


def test_a_press_while_no_daemon_ran(station):
    time_out(station)
    tap(station, Fault.KILL_SWITCH)
    assert_locked(station, station.opened("feed"))


@either
def test_an_active_one_is_found_by_start_though_safe_start_hides_the_err_line(station, fault):
    station.sim.set_fault(fault)
    with pytest.raises(FeedInterlock) as raised:
        station.opened("feed").start(RATE_DEG_S)
    assert raised.value.active
    station.sim.set_fault(fault, False)
    assert (rate(station), station.telescope.motor()) == (0, (0, 0))


@either
def test_clearing_an_active_one_does_not_let_its_release_start_the_motor(station, fault):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    station.sim.set_fault(fault)
    time_out(station)
    feed.stop()
    feed.clear_interlock()
    station.sim.set_fault(fault, False)
    assert_locked(station, feed)
    feed.clear_interlock()
    assert_free(station, feed)


def test_a_power_cut_does_not_erase_one_that_was_seen(station):
    feed = station.opened("feed")
    tap(station, Fault.KILL_SWITCH)
    feed.stop()
    station.sim.power_cycle(Device.FEED)
    feed.open()
    assert_locked(station, feed)


@pytest.mark.parametrize("mishap", [time_out, lambda station: station.sim.power_cycle(Device.FEED)])
def test_the_tics_own_errors_are_no_interlock(station, mishap):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    mishap(station)
    with pytest.raises((FeedFault, DeviceError)) as raised:
        feed.keep_alive()
    assert not isinstance(raised.value, FeedInterlock)
    feed.close()
    assert_free(station, station.opened("feed"))


def test_a_check_while_turning_neither_stops_the_motor_nor_feeds_the_watchdog(station):
    feed = station.opened("feed")
    feed.start(RATE_DEG_S)
    feed.check_interlock()
    assert rate(station) == pytest.approx(RATE_DEG_S)
    station.sim.tic.set_watchdog(0.3)
    assert eventually(lambda: feed.check_interlock() or rate(station) == 0)


def test_a_feed_without_interlocks_needs_no_code_for_them():
    feed = build("feed", {"driver": "free-running"})
    assert (feed.check_interlock(), feed.clear_interlock()) == (None, None)
