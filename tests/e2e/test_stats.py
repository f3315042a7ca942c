"""The counters of `show stats`. Those of a single feature are checked with that feature."""
import pytest

from harness.numbers import Msg
from harness.rules import (create_bar, create_qer, create_urr, query_urr, remove_bar, remove_far, remove_pdr,
                           remove_qer, remove_urr, update_bar, update_far, update_pdr, update_qer, update_urr)
from harness.ue import DOWNLINK

pytestmark = pytest.mark.signalling


def test_messages_are_counted_as_initial_or_repeated_and_as_accepted_or_denied(upf, smf, attach):
    sessions = [attach(number).session for number in range(1, 6)]
    smf.try_establish()
    deletion = smf.message(Msg.SESSION_DELETION_REQUEST, seid=sessions[0].seid)
    for _ in range(3):
        smf.exchange(deletion)
    sessions[0].try_delete()
    smf.heartbeat()
    upf.wait_for_stats({f"pfcp.{name}": value for name, value in {
        "association_setup_request.rx_initial": 1, "association_setup_response.accepted": 1,
        "heartbeat_request.rx_initial": 1, "heartbeat_response.tx_initial": 1,
        "session_establishment_request.rx_initial": 6, "session_establishment_request.rx_retransmitted": 0,
        "session_establishment_response.accepted": 5, "session_establishment_response.denied": 1,
        "session_deletion_request.rx_initial": 2, "session_deletion_request.rx_retransmitted": 2,
        "session_deletion_response.tx_initial": 2, "session_deletion_response.tx_retransmitted": 2,
        "session_deletion_response.accepted": 1, "session_deletion_response.denied": 1,
    }.items()} | {"sessions.established": 5, "sessions.active": 4, "disconnects.deleted": 1})
    assert "disconnects.deleted" in upf.run_ctl("show", "stats").stdout


def test_rules_are_counted_over_all_workers_and_only_when_accepted(upf, attach):
    updates = [update_pdr(DOWNLINK), update_far(DOWNLINK), update_qer(1), update_urr(1), update_bar(1)]
    for number in range(1, 5):
        session = attach(number, create_qer(1), create_urr(1), create_bar(1)).session
        session.try_modify(updates, create_qer(2), remove_pdr(99))
        session.modify(updates, query_urr(1))
        session.modify(remove_pdr(DOWNLINK), remove_far(DOWNLINK), remove_qer(1), remove_urr(1),
                       remove_bar(1))
    expected = {f"rules.{kind}.{change}": 4 for kind in ("pdr", "far", "qer", "urr", "bar")
                for change in ("created", "updated", "removed")}
    upf.wait_for_stats(expected | {"rules.pdr.created": 8, "rules.far.created": 8, "rules.urr.queried": 4})
