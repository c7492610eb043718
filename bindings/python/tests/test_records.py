"""Records: stored pickles, computed properties, and values that cross and come back."""

import dataclasses
import pickle
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest
import released_values_2
from released_values import STORED, values

import walletwire as ww


def stored(kind=object):
    return [value for value in pickle.loads(STORED.read_bytes()) if isinstance(value, kind)]


def test_the_first_releases_pickles_load_whole():
    # By `repr`, which reads every field, since errors compare by identity.
    assert [repr(value) for value in stored()] == [repr(value) for value in values()]
    assert [str(error) for error in stored(ww.WalletwireError)] == ["it was refused"]


def test_the_second_releases_pickles_load_whole():
    loaded = pickle.loads(released_values_2.STORED.read_bytes())
    assert [repr(value) for value in loaded] == [repr(value) for value in released_values_2.values()]


@pytest.mark.parametrize("name", ["RateRecord", "WalletwireError"])
def test_a_stored_record_takes_the_defaults_of_fields_added_since(monkeypatch, name):
    released = getattr(ww, name)

    @dataclasses.dataclass(kw_only=True, slots=name != "WalletwireError")
    class Grown(released):
        late: bool = False
        notes: list[str] = dataclasses.field(default_factory=list)

    (before,) = stored(released)
    monkeypatch.setattr(f"{released.__module__}.{name}", Grown)
    (after,) = stored(Grown)
    assert (after.late, after.notes) == (False, [])
    assert all(getattr(after, field.name) == getattr(before, field.name) for field in dataclasses.fields(released))


def test_a_stored_record_that_lacks_a_required_field_is_refused():
    with pytest.raises(ValueError, match="the stored RateRecord has no `time`"):
        ww.RateRecord.__new__(ww.RateRecord).__setstate__((None, {"pair": "a", "rates": {}}))


def test_an_outcome_is_paid_exactly_when_it_is_executed():
    # Their ids are not UUIDs, which Rust would refuse.
    outcomes = stored(ww.Outcome)
    paid = {outcome.state.name: outcome.paid for outcome in outcomes}
    assert paid == {"EXECUTED": True, "FAILED": False, "PENDING": False, "UNKNOWN": False}
    outcomes[-1].state = ww.PaymentState.EXECUTED
    assert outcomes[-1].paid is True
    with pytest.raises(AttributeError):
        outcomes[-1].paid = False


@pytest.mark.parametrize("seconds", [-86_400.25, -0.5, 0, 0.5])
def test_times_around_1970_cross_unchanged(seconds):
    time = datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=seconds)
    rate = ww.FeedRate(pair="XBTUSD", rate=Decimal(1), time=time, max_age=timedelta(1), sources=["a"], failures=[])
    assert ww.FeedRate.from_json(rate.to_json()).time == time


def test_text_in_a_records_list_field_is_not_split_into_letters():
    (peer,) = stored(ww.PeerRecord)
    with pytest.raises(ww.WalletwireError, match="expected a list, not str"):
        dataclasses.replace(peer, id=None, protocols="transport-bitswap").supports("t")
