from copy import deepcopy

import pytest

from controller import ConflictError, LinkConfig
from controller.core.chain.chain import Chain
from controller.core.chain.graph import Branch, Graph
from controller.core.chain.outcome import BOTH, SU_WAITS_ON_PU
from controller.core.chain.packets import Packet, Settlement
from tests.helpers import ALWAYS, eager_link, step


def test_figure_1_of_the_paper():
    link = eager_link()
    slots = [("nack", 4), ("nack", 4), ("ack", 5), ("nack", 4)]
    decisions = [step(link, *slot) for slot in slots]
    assert [(d.label, d.retransmission) for d in decisions] == [
        (2, False),
        (3, False),
        (3, True),
        (4, False),
    ]
    assert [d.waiting for d in decisions] == [1, 2, 0, 1]
    assert not any(d.decoded or d.dropped for d in decisions)
    assert sorted(decisions[-1].keep) == [1, 2, 3, 4]

    last = step(link, "ack", 3)
    assert (last.decoded, last.dropped, last.keep) == ([3, 1, 2], [4], [])


@pytest.mark.parametrize(
    ("outcomes", "state", "waiting"),
    [
        ([1], "known", 0),
        ([2], "unknown", 0),
        ([3], "known", 0),
        ([4, 2, 4], "unknown", 2),
        ([5], "known", 0),
        ([6], "mutual", 0),
        ([7], "unknown", 0),
        ([4, 6], "mutual", 0),
        ([6, 6, 4], "mutual", 0),
        ([6, 5], "known", 0),
        ([5, 6], "known", 0),
    ],
)
def test_states_follow_the_markov_chain(outcomes, state, waiting):
    link = eager_link()
    decision = [step(link, "nack", y_s) for y_s in outcomes][-1]
    assert (decision.state, decision.waiting) == (state, waiting)


def test_the_end_of_a_window_drops_what_the_root_cannot_reach():
    link = eager_link()
    step(link, "nack", 4)
    decision = step(link, "ack", 4)
    assert (decision.dropped, decision.label, decision.retransmission) == ([2], 1, True)


def test_the_deadline_ends_a_window_without_an_ack():
    link = eager_link(arq_deadline=2)
    assert [step(link, "nack", 3).state for _ in range(4)] == ["known", "unknown"] * 2


def test_after_unheard_feedback_the_deadline_could_fall_on_any_slot():
    link = eager_link(arq_deadline=3)
    step(link, "unknown", 7)
    assert [step(link, "nack", 3).state for _ in range(4)] == ["known"] + ["unknown"] * 3
    step(link, "ack", 7)
    assert step(link, "nack", 3).state == "known"


def test_a_silent_pu_frees_nothing_stored():
    link = eager_link()
    step(link, "nack", 4)
    assert step(link, "idle", 1).decoded == [2]


def test_a_full_buffer_discards_the_new_signal():
    link = eager_link(buffer_size=2)
    decision = [step(link, "nack", 4) for _ in range(3)][-1]
    assert (decision.dropped, decision.keep) == ([3], [1, 2])
    with pytest.raises(ConflictError, match="buffer_size"):
        link.reconfigure(LinkConfig(**ALWAYS, buffer_size=1))


def test_a_hopeless_root_is_given_up_with_its_chain():
    link = eager_link()
    step(link, "nack", 4)
    step(link, "ack", 5)
    decisions = [step(link, "ack", 7) for _ in range(64)]
    assert [d.dropped for d in decisions] == [[]] * 63 + [[2, 1]]
    assert decisions[-1].label == 3


def test_a_root_keeps_its_rate_but_not_for_long_once_the_rate_has_fallen():
    link = eager_link(rate=30)
    link.reconfigure(LinkConfig(**ALWAYS))
    decisions = [step(link, "ack", 7) for _ in range(2)]
    assert [(d.label, d.rate, d.dropped) for d in decisions] == [(1, 30, []), (2, 2, [1])]


@pytest.mark.parametrize("y_p", ["ack", "nack", "idle"])
def test_snrs_alone_confirm_no_label_however_good_they_are(y_p):
    decision = step(eager_link(pu_rate=2), y_p, snr=1000, pu_snr=1e6)
    assert (decision.decoded, decision.state) == ([], "unknown")


@pytest.mark.parametrize("word", [{}, {"pu_received": True}])
def test_nor_do_they_free_a_label_that_waits_under_the_pus_packet(word):
    link = eager_link(pu_rate=2)
    assert step(link, "nack", SU_WAITS_ON_PU).decoded == []
    assert step(deepcopy(link), "nack", BOTH).decoded == [2, 1]
    assert step(link, "nack", snr=1000, pu_snr=1e6, **word).decoded == []


def test_a_doubtful_chain_keeps_only_its_root():
    root, behind = Packet(1, 1.0), Packet(2, 1.0)
    lane, settled = Chain(Graph(root, behind_root=Branch([behind], [7]))), Settlement()
    lane.drop_doubtful(settled)
    assert (lane.graph.root, lane.graph.stored_slots(), settled.dropped) == (root, [], [behind])
