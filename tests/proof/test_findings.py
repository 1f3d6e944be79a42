"""Interleavings that once went wrong, or that random steps would seldom reach."""

from contextlib import closing
from itertools import count

import pytest

from davs3.volume import Attributes
from tests.proof import operations as op
from tests.proof.faults import Fault
from tests.proof.model import Model
from tests.proof.world import RETENTION, World
from tests.volume.rig import Rig


@pytest.mark.parametrize("fault", [Fault.CRASH_AFTER, Fault.LATE], ids=["unconfirmed", "late"])
def test_a_lease_does_not_hide_its_holders_own_unanswered_write(fault):
    with closing(World()) as world:
        world.perform(0, op.Write(("a",)))
        world.perform(0, op.Write(("b",)), fault)
        world.servers[0].entries("/")
        world.land_late_puts()
        assert ("b",) in world.model.nodes
        world.check_server(1)
        world.check_server(0)


@pytest.mark.parametrize("held", [op.Checkpoint(), op.Reap(), op.Collect()], ids=repr)
def test_upkeep_that_sleeps_while_its_folders_are_reaped_reports_no_damage(held):
    for at in count():
        with closing(World()) as world:
            for each in (op.MakeFolder(("a",)), op.Write(("a", "f")), op.Checkpoint()):
                world.perform(0, each)
            world.perform(0, op.Write(("a", "g")))
            world.perform(0, op.Remove(("a",)))
            world.restart(0)
            if not world.race(0, held, op.LongWait(), at):
                break
            assert not world.model.trash
            world.check_everything()
    assert at


@pytest.mark.parametrize("change", [op.WriteAt(("a",)), op.Truncate(("a",), 5)], ids=repr)
def test_the_object_of_an_empty_file_that_grows_is_sound_in_the_trash_and_reaped(change):
    with closing(World()) as world:
        empty = world.servers[0].write("/a", b"").entry.object_id
        world.model = Model.of(world.servers[0])
        world.perform(0, change)
        world.perform(0, op.Checkpoint())
        world.check_bucket()
        assert empty in world.bucket.objects
        world.clock.advance(RETENTION)
        world.perform(0, op.Reap())
        assert empty not in world.bucket.objects


def by_writing(server, date):
    server.write("/f", b"new", modified=date)


def by_moving(server, date):
    server.write("/new", b"new", modified=date)
    server.move("/new", "/f", overwrite=True)


def by_writing_and_then_dating(server, date):
    server.write("/f", b"new")
    server.set_attributes("/f", Attributes(modified=date))


@pytest.mark.parametrize("change", [by_writing, by_moving, by_writing_and_then_dating])
@pytest.mark.parametrize("dates", [(5, 5), (5, 9, 5), (9, 5, 9), (5, 7, 8, 9, 7)], ids=str)
def test_a_date_that_comes_again_does_not_name_the_new_content(change, dates):
    with Rig() as rig:
        with rig.start() as server:
            for date in dates:
                change(server, date)
        assert not rig.start().stat("/f").is_named_by(dates[-1])


@pytest.mark.parametrize("change", [by_writing, by_moving])
@pytest.mark.parametrize("dates", [(5,), (5, 7, 9), (9, 7, 5)], ids=str)
def test_a_fresh_date_names_the_content(change, dates):
    with Rig() as rig:
        server = rig.start()
        for date in dates:
            change(server, date)
        assert [date for date in range(10) if server.stat("/f").is_named_by(date)] == [dates[-1]]
