"""Several phones behind one link. Their true losses are counted in tests/phones.py."""

from random import Random
from statistics import fmean
from types import SimpleNamespace

import pytest

from controller import Link, LinkConfig
from controller.core.errors import MalformedError
from controller.storage import journal
from tests.helpers import ALWAYS, changed, first_is_quick, step
from tests.phones import FAR, NEAR, AdaptingCell, Cell, Phone, two_phones

WITH_AND_WITHOUT = pytest.mark.parametrize("grants", [True, False], ids=["grants", "ACKs"])
CELLS = {
    "far in every tenth slot": {"every": 10, "near_db": 30, "far_db": 10, "su_at_base_db": 12},
    "8 dB apart": {"every": 2, "near_db": 20, "far_db": 12, "far_rate": 1.0},
    "8 dB apart at one rate": {"every": 2, "near_db": 20, "far_db": 12},
}


def test_without_names_the_far_phone_pays_for_the_near_one():
    cell = two_phones(**CELLS["far in every tenth slot"], grants=False, names=False).beside(10_000)
    assert cell.loss(FAR) > 0.4 and cell.link.core.overview().phones == []


@WITH_AND_WITHOUT
@pytest.mark.parametrize("name", first_is_quick(CELLS))
def test_each_phone_keeps_the_budget(name, grants):
    cells = [
        two_phones(**CELLS[name], grants=grants, seed=seed).beside(30_000, pu_recovery_s=5)
        for seed in range(3)
    ]
    near, far = (fmean(cell.loss(pu_id) for cell in cells) for pu_id in (NEAR, FAR))
    alone = two_phones(**CELLS[name] | {"every": 0}, grants=grants).beside(30_000, pu_recovery_s=5)
    kept = fmean(cell.goodput for cell in cells) / alone.goodput
    print(f"{name}, grants {grants}: near {near:.3f}, far {far:.3f}, goodput {kept:.2f}")
    assert near <= 0.115 and 0.06 < far <= 0.115
    assert not any(cell.false_claims for cell in cells)
    assert cells[0].link.core.overview().reaction is None  # two rates are no change of rate
    if grants and "one rate" not in name:
        assert kept >= 0.7
    for phone in cells[0].link.core.overview().phones:
        assert phone.pu_loss == pytest.approx(cells[0].loss(phone.pu_id), abs=0.04)


@WITH_AND_WITHOUT
def test_a_greedy_policy_cannot_take_more_from_the_far_phone(grants):
    cell = two_phones(**CELLS["far in every tenth slot"], grants=grants)
    cell.play(Link(cell.config(learner="custom", max_pu_loss=0.2), lambda view: view.rate), 40_000)
    assert 0.15 < cell.loss(FAR) <= 0.23


@pytest.mark.slow
@WITH_AND_WITHOUT
def test_each_of_many_phones_keeps_the_budget(grants):
    draw = Random(1).randrange
    cell = Cell(lambda _: draw(20), lambda pu_id: Phone(8 + pu_id % 5 * 5), grants).beside(100_000)
    losses = [cell.loss(*range(kind, 20, 5)) for kind in range(5)]
    assert 0.06 < max(losses) <= 0.115


@pytest.mark.slow
@pytest.mark.parametrize("adapting", [(NEAR, FAR), (FAR,)], ids=["both", "only the far one"])
def test_a_far_phone_that_adapts_its_rate_keeps_the_budget(adapting):
    losses = []
    for seed in range(2):
        cell = AdaptingCell(
            lambda slot: NEAR if slot % 10 else FAR,
            lambda pu_id: Phone(25 if pu_id == NEAR else 15),
            grants=False,
            seed=seed,
        )
        cell.adapting = adapting
        losses.append(cell.beside(200_000, pu_recovery_s=5).loss(FAR))
    assert 0.01 < fmean(losses) <= 0.115


@WITH_AND_WITHOUT
def test_the_limits_hold_for_each_phone(grants):
    flags = CELLS["far in every tenth slot"] | {"grants": grants, "deadline": 4}
    unlimited = two_phones(**flags).beside(8000, max_pu_loss=1, max_pu_failures=1000)
    assert unlimited.longest[FAR] > 8 and unlimited.drops[FAR] > 0.2 * unlimited.acks[FAR]
    cell = two_phones(**flags).beside(8000, max_pu_loss=1, max_pu_failures=3)
    assert cell.longest[FAR] == 3
    cell = two_phones(**flags).beside(30_000, max_pu_loss=1, max_pu_drops=0.02, window_s=5)
    assert cell.drops[FAR] / (cell.drops[FAR] + cell.acks[FAR]) < 0.03
    if grants:
        assert cell.hits[NEAR] > 0.8 * cell.tries[NEAR]


@WITH_AND_WITHOUT
@pytest.mark.parametrize("tries", first_is_quick([2, 1, 20]))
def test_phones_that_come_and_go_grow_no_state_and_win_no_allowance(grants, tries):
    cell = Cell(
        lambda slot: 0 if slot % 3 else 1 + slot // (3 * tries),
        lambda pu_id: Phone(10 if pu_id else 35),
        grants,
        su_at_base_db=12,
    ).beside(slots := 4000 + 800 * tries)
    size = len(journal.snapshot(cell.link).state)
    cell.play(cell.link, 2 * slots)
    assert len(journal.snapshot(cell.link).state) < 1.05 * size
    assert 0.01 < cell.loss(*range(1, len(cell.phones))) <= 0.115
    phones = cell.link.core.overview().phones
    assert len(phones) == 256 and phones[0].tries > 0.6 * cell.slot  # the regular has stayed


def test_the_budget_holds_though_a_failed_try_names_no_phone():
    cell = two_phones(**CELLS["far in every tenth slot"], grants=False)
    link = Link(cell.config())

    def deaf_to_nacks(report):
        is_failure = report.y_p == "nack"
        return link.step(changed(report, y_p="unknown", pu_id=None) if is_failure else report)

    assert 0.02 < cell.play(SimpleNamespace(step=deaf_to_nacks), 20_000).loss(FAR) <= 0.115


def test_a_phone_that_has_left_stops_governing():
    cell = two_phones(**CELLS["far in every tenth slot"], grants=False).beside(5000)
    cell.owner = lambda _: NEAR
    cell.play(cell.link, 7000)
    before = cell.hits[NEAR]
    assert before < 0.45 * cell.tries[NEAR]
    assert cell.play(cell.link, 3000).hits[NEAR] - before > 0.8 * 3000


def test_a_phone_that_keeps_coming_back_in_debt_is_waited_for():
    cell = Cell(
        lambda slot: FAR if slot % 7000 < 10 else NEAR,
        lambda pu_id: Phone(35 if pu_id == NEAR else 10),
        grants=False,
        su_at_base_db=12,
    ).beside(36_000)
    assert 0 < cell.hits[FAR] < 0.25 * cell.tries[FAR]


def granted(pu_id, process=0, new=True):
    return {"process": process, "new": new, "pu_id": pu_id}


def test_each_phone_has_its_own_processes():
    link = Link(LinkConfig(**ALWAYS, harq_processes=2))
    assert step(link, "idle", grant=granted(7)).label == 1
    step(link, "unknown", 4, grant=granted(8))  # label 1 lies under phone 7's packet
    assert step(link, "unknown", 3, grant=granted(7, new=False)).waiting == 1
    assert step(link, "unknown", 3, grant=granted(8, new=False)).decoded == [1]
    assert link.core.overview().grants["contradictory"] == 0
    with pytest.raises(MalformedError, match="below this link's harq_processes, 2"):
        step(link, "unknown", 3, grant=granted(9, process=2))


def test_all_phones_share_one_buffer():
    link = Link(LinkConfig(**ALWAYS, harq_processes=2, buffer_size=4, max_pu_loss=1))
    most = 0
    for slot in range(40):
        step(link, "unknown", 4, grant=granted(slot % 10, new=slot < 10))
        most = max(most, link.core.overview().stored_signals)
    assert most == 4


def test_without_grants_no_chain_hangs_on_another_phones_packet():
    link = Link(LinkConfig(**ALWAYS, arq_deadline=2))
    step(link, "ack", 7, pu_id=7)
    assert step(link, "nack", 4, pu_id=7).waiting == 1
    assert step(link, "nack", 3, pu_id=8).decoded == []
    step(link, "nack", 7, pu_id=7)
    counts = [(p.pu_id, p.tries, p.acks, p.drops) for p in link.core.overview().phones]
    assert counts == [(7, 3, 1, 1), (8, 1, 0, 0)]


@WITH_AND_WITHOUT
def test_a_stored_link_goes_on_with_its_phones(grants):
    original, stored = (two_phones(3, 20, 12, grants=grants).beside(1500) for _ in range(2))
    original.play(original.link, 1500)
    stored.play(restored := journal.restore(journal.snapshot(stored.link)), 1500)
    assert restored.core.dump() == original.link.core.dump() and stored.bits == original.bits > 0


@pytest.mark.parametrize("seed", first_is_quick(range(8)))
def test_under_any_valid_reports_each_label_is_settled_once_and_the_state_can_be_stored(seed):
    rng = Random(seed)
    pick = rng.choice
    given = {"harq_processes": pick([None, 2, 16, 16]), "lanes": pick([1, 3]), "seed": seed}
    given |= {"buffer_size": pick([None, 5]), "arq_deadline": 3, "pu_recovery_s": pick([0, 0.1])}
    link = Link(LinkConfig(**given, **pick([ALWAYS, {"max_pu_loss": 0.6}])))
    slot, issued, settled = 0, [], []
    for _ in range(2500):
        slot += pick([1] * 200 + [2, 9, 3000])
        pu_id = pick([None, 0, 1, 2**53, rng.randrange(600)])
        grant = {"process": rng.randrange(2), "new": rng.random() < 0.6, "pu_id": pu_id}
        decision = step(
            link,
            pick(["ack", "ack", "nack", "idle", "unknown"]),
            rng.randint(1, 7),
            slot=slot,
            pu_id=pick([None, pu_id]),
            pu_rate=pick([None, 0, 1e-9, 2, 64]),
            may_send=(may_send := rng.random() < 0.9),
            grant=given["harq_processes"] and pick([grant] * 8 + [False, None]),
        )
        assert may_send or not decision.a_s
        assert link.core.overview().stored_signals <= (given["buffer_size"] or 1024)
        issued += [decision.label] if decision.a_s and not decision.retransmission else []
        settled += decision.decoded + decision.dropped
        if rng.random() < 0.002:
            stored = journal.restore(journal.snapshot(link))
            assert stored.core.dump() == link.core.dump()
            settled += (link := stored).resync() if rng.random() < 0.5 else []
    assert issued or link.config.learner == "adaptive"  # which such reports may keep idle
    assert sorted(settled + link.resync()) == sorted(set(issued))
