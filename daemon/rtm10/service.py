"""Builds the daemon from its parts, starts their tasks, and shuts them down in order."""

import asyncio
import contextlib
from functools import partial

import structlog

from rtm10 import __version__
from rtm10.acquisition.daily_watch import watch_daily_job
from rtm10.acquisition.desired_state import DesiredState
from rtm10.acquisition.field_watch import watch_field_model
from rtm10.acquisition.map_watch import MapWatch
from rtm10.acquisition.observer import Observer
from rtm10.acquisition.rig import Rig
from rtm10.acquisition.timekeeper import Timekeeper
from rtm10.archive.latches import Latches
from rtm10.config.devices import Drivers
from rtm10.config.model import Config
from rtm10.mqtt.control_socket import Addresses, ControlServer, motor_address
from rtm10.mqtt.handler import CommandHandler
from rtm10.mqtt.outbox import Outbox
from rtm10.mqtt.publisher import Publisher
from rtm10.mqtt.queries import QueryHandler
from rtm10.mqtt.transport.connection import make_client
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox
from rtm10.recording.log_writer import StationLogWriter
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.recorder import Recorder
from rtm10.recording.resume import open_archive
from rtm10.runtime.clock import Clock
from rtm10.runtime.sd_notify import ping_systemd_watchdog, sd_notify
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.station.alarms import NO_ZERO, AlarmCode
from rtm10.station.log import Kind

log = structlog.get_logger()

LAST_SEND_WALL_S = 3.0  # For the broker. Whatever it has not taken by then waits in the archive.


class Service:
    def __init__(self, config: Config, drivers: Drivers, clock: Clock) -> None:
        self._config, self._drivers, self._clock = config, drivers, clock
        self._inbox = Inbox()
        self._station_log = StationLogWriter(clock, self._inbox)
        self.health = Health(clock, self._station_log)
        self.shutdown_requested = asyncio.Event()

    async def run(self) -> None:
        """Run until `shutdown_requested`, which means shutdown and not the command `stop`.

        Any UserError is raised before anything moves or is published.
        """
        config, clock = self._config, self._clock
        make_client(config.mqtt)  # A missing password or key must fail now, not be retried.
        k_tecu_per_deg(config.setup(), clock.utc_s())  # Loads IGRF now, not between two readings.
        settings, now_s = config.logged_settings(), round(clock.utc_s(), 3)
        async with contextlib.AsyncExitStack() as stack:
            # First, so that a local stop waits for a daemon that is starting, and cannot miss it.
            control = ControlServer(Addresses(config.archive.data_dir, motor_address(config.feed)))
            stack.callback(control.close)
            archive = stack.enter_context(open_archive(config, now_s, simulated=clock.simulated))
            pipeline = Pipeline(archive, settings, now_s)
            self._station_log.write(Kind.START, version=__version__)
            self.health.set_alarm(AlarmCode.ZERO_UNKNOWN, NO_ZERO if config.lacks_zero else None)
            latches = Latches(config.archive.data_dir)
            desired = DesiredState(latches, self.health, config.acquisition.autostart)
            await desired.save()  # Now, while the disk has room for the file.
            sign = config.acquisition.signal_sign
            rig = Rig(
                self._drivers, clock, self.health, desired.interlock, control.owns_motor, sign
            )
            stack.push_async_callback(rig.close)
            await self._serve(rig, desired, pipeline, control)
            await desired.clear_unheld_stop()
            pipeline.buffer.commit()  # Store the delivery cursors, or results are sent twice.

    async def _serve(
        self, rig: Rig, desired: DesiredState, pipeline: Pipeline, control: ControlServer
    ) -> None:
        config, clock, health = self._config, self._clock, self.health
        inbox, station_log, data_dir = self._inbox, self._station_log, config.archive.data_dir
        timekeeper = Timekeeper(
            clock,
            health,
            trusted=config.clock.trusted,
            newest_s=pipeline.last_stored_s,
            doubt_s=config.instrument.period_s,
        )
        observer = Observer(config, rig, health, timekeeper, inbox, desired)
        outbox = Outbox(config, clock, health, pipeline.buffer, pipeline.progress())
        recorder = Recorder(config, clock, health, inbox, pipeline, outbox.put)
        handler = CommandHandler(
            observer,
            desired,
            QueryHandler(outbox, data_dir, clock),
            station_log,
            allowed=config.mqtt.allow_commands,
            simulated=clock.simulated,
        )
        publisher = Publisher(config, health, outbox, handler)
        watchdog = ping_systemd_watchdog(lambda: rig.deadline.alive and recorder.deadline.alive)
        local = control.serving(partial(handler.answer, local=True), self._report_control_socket)
        async with local, asyncio.TaskGroup() as tasks:
            observing = tasks.create_task(observer.run(), name="observe")
            recording = tasks.create_task(recorder.run(), name="record")
            publishing = tasks.create_task(publisher.run(), name="publish")
            endless = [
                tasks.create_task(rig.keep_feed_alive(), name="keep-alive"),
                tasks.create_task(watchdog, name="watchdog"),
                tasks.create_task(watch_field_model(config.setup(), clock), name="field model"),
                tasks.create_task(MapWatch(config, clock, inbox).run(), name="maps"),
                tasks.create_task(watch_daily_job(data_dir, health), name="daily job"),
            ]
            sd_notify("READY=1")
            log.info(
                "started", version=__version__, station=config.station, simulated=clock.simulated
            )
            await self.shutdown_requested.wait()
            sd_notify("STOPPING=1")
            observer.exit()
            await observing
            station_log.write(Kind.EXIT)
            recorder.close()
            await recording
            publisher.close()
            await asyncio.wait([publishing], timeout=LAST_SEND_WALL_S)
            for task in [publishing, *endless]:
                task.cancel()
        log.info("stopped")

    def _report_control_socket(self, failure: str | None) -> None:
        message = failure and f"A socket for `rtm10 ctl --local` cannot be opened: {failure}."
        self.health.set_alarm(AlarmCode.CONTROL_SOCKET_FAILED, message)
