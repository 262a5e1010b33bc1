from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from app.campaigns.run import shuffle
from app.campaigns.run.recipients import interleave


@given(st.lists(st.integers(0, 300), min_size=2, max_size=8).filter(any))
def test_every_arm_gets_its_size_and_keeps_pace_with_the_others(sizes):
    turns = interleave(sizes)
    assert np.bincount(turns, minlength=len(sizes)).tolist() == sizes
    for arm, size in enumerate(sizes):
        fair = np.arange(1, len(turns) + 1) * size / len(turns)
        assert np.abs(np.cumsum(turns == arm) - fair).max() <= len(sizes) / 2


def test_a_contacts_place_in_the_list_does_not_sway_their_variant():
    ids, turns = np.arange(50), interleave([5, 5])
    in_b = np.concatenate(
        [np.array(in_order(ids, [], seed))[:10][turns == 1] for seed in range(2000)]
    )
    assert chisquare(np.bincount(in_b, minlength=50)).pvalue > 0.001


def in_order(everyone, last, seed):
    with shuffle.Pile() as order, shuffle.Pile() as all_of_them, shuffle.Pile() as the_last:
        all_of_them.add(np.array(everyone, np.int64))
        the_last.add(np.array(last, np.int64))
        shuffle.shuffle_into(order, all_of_them, the_last, seed)
        return order.whole().tolist()


def test_a_shuffle_in_piles_keeps_everyone_and_depends_on_the_seed_alone(monkeypatch):
    monkeypatch.setattr(shuffle, "PILE_SIZE", 3000)
    ids, last = range(1, 40_000, 2), range(1, 40_000, 14)
    order = in_order(ids, last, 1)
    assert sorted(order) == list(ids)
    assert sorted(order[-len(last) :]) == list(last)
    assert order == in_order(ids[::-1], last[::-1], 1) != in_order(ids, last, 2)


def test_a_shuffle_in_piles_makes_every_order_as_likely(monkeypatch):
    monkeypatch.setattr(shuffle, "PILE_SIZE", 2)
    orders = Counter(tuple(in_order([1, 2, 3, 4], [], seed)) for seed in range(1500))
    assert len(orders) == 24
    assert chisquare(list(orders.values())).pvalue > 0.001
