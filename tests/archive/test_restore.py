"""`rtm10 restore`."""

import shutil

import pytest

from rtm10.archive import schema
from rtm10.archive.backup import back_up
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Batch
from tests.support.archives import FORMAT_1, open_archive, overwrite, readings
from tests.support.commands import assert_refused, rtm10

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def reading_count(path):
    with ArchiveReader(path) as reader:
        return reader.last_reading_id()


@pytest.fixture
def folder(tmp_path):
    """An archive of 6000 readings, and beside its folder a backup from when it had 5000."""
    with open_archive(tmp_path / "data") as archive:
        archive.store(Batch(readings=readings(5000)))
        back_up(archive.path, tmp_path / "backup")
        archive.store(Batch(5001, readings(1000)))
    return tmp_path / "data"


def restore(folder, backup=None):
    return rtm10("restore", backup or folder.with_name("backup"), "--data-dir", folder)


def test_each_restore_keeps_what_it_replaces(folder):
    for _ in range(3):
        assert "is now in" in restore(folder).stdout
    assert reading_count(folder) == 5000
    assert sorted(map(reading_count, folder.glob("replaced-*"))) == [5000, 5000, 6000]
    with ArchiveReader(folder) as reader:
        assert list(reader.log())[-1].entry.describe() == "Restored from the backup backup."


def test_what_a_killed_daemon_left_in_its_write_ahead_log_is_kept(folder, tmp_path):
    with open_archive(folder) as archive:
        archive.store(Batch(6001, readings(10)))
        killed = shutil.copytree(folder, tmp_path / "killed")
    assert restore(killed).returncode == 0
    assert [reading_count(path) for path in (killed, *killed.glob("replaced-*"))] == [5000, 6010]


def test_a_damaged_archive_is_replaced_and_kept(folder):
    (folder / schema.FILE_NAME).write_bytes(b"rubbish")
    assert restore(folder).returncode == 0
    (kept,) = folder.glob(f"replaced-*/{schema.FILE_NAME}")
    assert (reading_count(folder), kept.read_bytes()) == (5000, b"rubbish")


def test_refusals_change_nothing(folder, tmp_path):
    with open_archive(folder):
        assert_refused(restore(folder), "daemon is running")
    with open_archive(tmp_path / "real", simulated=False):
        pass
    assert_refused(restore(folder, tmp_path / "real"), "real data")
    assert_refused(restore(folder, folder / schema.FILE_NAME), "live archive")
    assert_refused(restore(folder, tmp_path / "missing"), "no archive")
    overwrite(tmp_path / "backup", 4096 * 20, b"\xff" * 4096)
    assert_refused(restore(folder), "backup", "damaged")
    assert reading_count(folder) == 6000
    assert not [path for path in folder.iterdir() if not path.name.startswith(schema.FILE_NAME)]


def test_an_older_format_is_restored_as_it_is_into_a_new_folder(tmp_path):
    assert "seq 3" in restore(tmp_path / "new", FORMAT_1).stdout
    with ArchiveReader(tmp_path / "new") as reader:
        assert (schema.format_of(reader.db), reader.last_reading_id()) == (1, 40)


async def test_the_station_goes_on_from_it_with_no_seq_used_twice_and_its_hold(station, tmp_path):
    station.start()
    await station.observe(turns=2)
    results = station.results()
    assert (
        rtm10("backup", "--data-dir", station.data_dir, "-o", tmp_path / "backup").returncode == 0
    )
    await station.observe(turns=1)
    await station.command("stop", hold=True)
    await station.stop()
    last_seq = station.mqtt.seqs()[-1]

    assert restore(station.data_dir).returncode == 0
    station.start()
    await station.reach("stopped")
    await station.seen(lambda: station.mqtt.heard["availability"].count("online") == 2)
    await station.command("start")
    await station.until(lambda: station.mqtt.seqs()[-1] > last_seq)
    assert station.results()[: len(results)] == results
    with ArchiveReader(station.data_dir) as reader:
        assert last_seq not in dict(reader.results())


def test_a_backup_says_what_it_made_and_is_what_its_name_says(folder):
    def back_up_to(name):
        return rtm10("backup", "--data-dir", folder, "-o", folder.with_name(name))

    assert_refused(back_up_to("copy.sqlite3.gz"), "SQLite")
    assert "verified" in back_up_to("copy.bak").stderr
    assert reading_count(folder.with_name("copy.bak")) == 6000
