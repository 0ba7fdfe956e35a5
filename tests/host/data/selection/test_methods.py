"""Each method against its definition, written the slow and obvious way, or worked by hand."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import PCA

from onprobe import Spectra, select
from onprobe.data.selection import _space


def cloud(n=60, channels=8, seed=0):
    return 5 + np.random.default_rng(seed).normal(size=(n, channels)) * 0.7 ** np.arange(channels)


def column(*values):
    return np.array(values, dtype=float)[:, None]


def whitened(values, pcs):
    return PCA(pcs, whiten=True, svd_solver="full").fit_transform(values)


def widest_pair(distances, rows):
    among = distances[np.ix_(rows, rows)]
    return [rows[i] for i in np.unravel_index(among.argmax(), among.shape)][::-1]


def next_sample(distances, chosen, taken):
    return max(
        (row for row in range(len(distances)) if row not in taken),
        key=lambda row: distances[row, chosen].min(),
    )


@pytest.mark.parametrize(
    ("options", "distance_of"),
    [
        ({}, pdist),
        ({"metric": "mahalanobis"}, lambda values: pdist(values, "mahalanobis")),
        ({"pcs": 1}, lambda values: pdist(whitened(values, 1))),
        ({"pcs": 3}, lambda values: pdist(whitened(values, 3))),
        ({"pcs": 0.9}, lambda values: pdist(whitened(values, 0.9))),
        ({"pcs": 3, "metric": "euclidean"}, lambda values: pdist(PCA(3).fit_transform(values))),
    ],
)
def test_kennard_stone_follows_its_definition(options, distance_of, monkeypatch):
    monkeypatch.setattr(_space, "BLOCK", 4)
    distances = squareform(distance_of(cloud()))
    expected = widest_pair(distances, range(60))
    while len(expected) < 15:
        expected.append(next_sample(distances, expected, expected))
    assert select(cloud(), k=15, **options).calibration.tolist() == expected


@given(st.integers(0, 1000), st.integers(2, 80), st.booleans())
def test_no_pair_is_wider_than_the_first(seed, n, on_a_sphere):
    points = np.random.default_rng(seed).normal(size=(n, 3))
    if on_a_sphere:  # where no pair can be ruled out unseen
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_space, "BLOCK", 5)
        pair = select(points, k=2).calibration
    assert pdist(points[pair])[0] == pytest.approx(pdist(points).max(), rel=1e-12)


def test_a_large_offset_does_not_hide_small_differences():
    values = 0.01 * cloud()
    for options in [{}, {"pcs": 4}]:
        plain, raised = (select(v, k=20, **options).calibration for v in (values, values + 30000))
        assert raised.tolist() == plain.tolist()


def test_mahalanobis_ignores_a_dead_channel():
    dead = np.hstack([cloud(), np.full((60, 1), 0.1)])
    plain, padded = (select(v, k=20, metric="mahalanobis").calibration for v in (cloud(), dead))
    assert padded.tolist() == plain.tolist()


def test_copies_come_last_and_in_the_order_of_their_rows():
    values = np.tile(cloud(5), (2, 1))
    for options in [{}, {"pcs": 2}]:
        assert sorted(select(values, k=5, **options).calibration) == [0, 1, 2, 3, 4]
        assert sorted(select(values, k=10, **options).calibration) == list(range(10))
    assert select(values, k=10).calibration[5:].tolist() == [5, 6, 7, 8, 9]


def test_a_start_set_is_kept_and_extended():
    spectra = Spectra(column(0, 1, 4, 6, 10), [500], ids=["4", "b", "c", "d", "0"])
    assert select(spectra, k=4, start=["c", "d", "c"]).calibration.tolist() == [2, 3, 0, 4]
    assert select(spectra, k=2, start="4").calibration.tolist() == [0, 4]
    assert select(spectra, k=2, start=np.array([4])).calibration.tolist() == [4, 0]


def test_every_member_of_a_chosen_group_counts_as_a_neighbour():
    values, group = column(0, 10, 5, 4.9, 2), ["a", "b", "a", "", ""]
    assert select(values, k=4, group=group).calibration.tolist() == [1, 0, 2, 4]


@pytest.mark.parametrize("method", ["kennard-stone", "duplex", "random", "stratified"])
def test_groups_are_never_split(method):
    group = np.arange(60) % 20
    options = {"target": cloud()[:, 0]} if method == "stratified" else {}
    selection = select(cloud(), method, k=10, group=group, **options)
    assert len(selection.calibration) == 12
    for rows in (selection.calibration, selection.validation):
        assert sorted(rows) == np.flatnonzero(np.isin(group, group[rows])).tolist()
    assert not set(selection.calibration) & set(selection.validation)


@pytest.mark.parametrize("k", [2, 9, 30])
def test_duplex_starts_validation_from_the_farthest_remaining_pair(k):
    distances = squareform(pdist(cloud()))
    first = widest_pair(distances, range(60))
    second = widest_pair(distances, [row for row in range(60) if row not in first])
    while len(first) < k:
        first.append(next_sample(distances, first, first + second))
        second.append(next_sample(distances, second, first + second))
    selection = select(cloud(), "duplex", k=k)
    assert (selection.calibration.tolist(), selection.validation.tolist()) == (first, second)


def test_duplex_shares_out_identical_leftovers():
    selection = select(column(0, 5, 5, 5, 5, 9), "duplex", k=3)
    assert (selection.calibration.tolist(), selection.validation.tolist()) == ([5, 0, 3], [2, 1, 4])


@pytest.mark.parametrize("method", ["kmeans", "naes"])
def test_kmeans_takes_one_sample_a_cluster(method):
    values = column(0, 1, 3, 50, 52, 53, 200, 201, 203)
    assert sorted(select(values, method, k=3).calibration) == [1, 4, 7]
    assert sorted(select(values, method, k=3, pcs=1, pick="farthest").calibration) == [0, 3, 8]
    draws = {tuple(sorted(select(values, method, k=3, pick="random", seed=s).calibration)) for s in range(4)}
    assert len(draws) > 1
    assert {tuple(row // 3 for row in draw) for draw in draws} == {(0, 1, 2)}


@pytest.mark.parametrize(("pcs", "distance", "drop"), [(1, 0.05, False), (3, 0.6, False), (2, 0.3, True)])
def test_shenk_west_follows_its_definition(pcs, distance, drop):
    scores = whitened(cloud(), pcs)
    near = squareform(pdist(scores)) ** 2 / pcs < distance
    left = [row for row in range(60) if not drop or scores[row] @ scores[row] / pcs <= 3]
    outliers, expected = 60 - len(left), []
    while near[np.ix_(left, left)].sum() > len(left):
        expected.append(max(left, key=lambda row: near[row, left].sum()))
        left = [row for row in left if not near[expected[-1], row]]
    selection = select(cloud(), "shenk-west", pcs=pcs, distance=distance, drop_outliers=drop)
    assert selection.calibration.tolist() == expected
    assert selection.details["isolated"].tolist() == left
    assert len(selection.details["outliers"]) == outliers
    assert bool(outliers) == drop


@pytest.mark.parametrize(("pcs", "distance", "step"), [(1, 0.01, 0.01), (3, 0.2, 0.2), (5, 0.2, 0.6)])
def test_puchwein_follows_its_definition(pcs, distance, step):
    scores = whitened(cloud(), pcs)
    squared, hat = squareform(pdist(scores)) ** 2, np.diag(scores @ np.linalg.pinv(scores))
    loops = []
    while not loops or len(loops[-1]) > 5:
        kept = []
        for row in np.argsort(-hat):
            if (squared[row, kept] > step * (len(loops) + 1)).all():
                kept.append(row)
        loops.append(kept)
    loops.pop()
    excess = [hat[kept].sum() - len(kept) * pcs / 60 for kept in loops]

    selection = select(cloud(), "puchwein", pcs=pcs, distance=distance)
    assert selection.calibration.tolist() == loops[np.argmax(excess)]
    assert selection.details["leverage"]["difference"] == pytest.approx(excess)
    assert selection.details["leverage"]["selected"].tolist() == list(map(len, loops))
    last = select(cloud(), "puchwein", pcs=pcs, distance=distance, loop=len(loops))
    assert last.calibration.tolist() == loops[-1]


@pytest.mark.parametrize(
    ("signal", "convert"),
    [("absorbance", lambda a: a), ("reflectance", lambda a: 10**-a), ("continuum-removed", lambda a: 1 - a)],
)
def test_honigs_passes_over_a_strong_spectrum_that_is_nothing_new(signal, convert):
    absorbance = np.array([[0.45, 0.8, 0], [0.5, 0.9, 0], [0, 0, 0.2], [0.1, 0.7, 0]])
    selection = select(convert(absorbance), "honigs", k=3, signal=signal)
    assert selection.calibration.tolist() == [1, 3, 2]
    assert selection.details["channels"].tolist() == [1, 0, 2]


def test_random_gives_every_sample_the_same_chance():
    draws = [select(cloud(10), "random", k=3, seed=seed).calibration for seed in range(500)]
    assert {len(set(draw)) for draw in draws} == {3}
    assert np.bincount(np.concatenate(draws)) == pytest.approx(150, abs=40)


@given(st.integers(0, 1000))
def test_stratified_takes_one_from_each_quantile_bin(seed):
    ranks = np.random.default_rng(seed).permutation(60)
    target = np.where(ranks < 50, np.exp(ranks), np.nan)
    selection = select(cloud(), "stratified", k=10, target=target, seed=seed)
    assert sorted(ranks[selection.calibration] // 5) == list(range(10))
    assert sorted(ranks[selection.details["missing"]]) == list(range(50, 60))


@given(
    st.integers(0, 1000), st.integers(1, 60), st.sampled_from([("clay", "loam", "sand"), ("1", "2a", "2b")])
)
def test_stratified_gives_each_class_its_share(seed, k, names):
    classes = np.random.default_rng(seed).choice(names, 60, p=[0.6, 0.3, 0.1]).tolist()
    classes[:2] = names[1:]
    rows = select(cloud(), "stratified", k=k, target=classes, seed=seed).calibration
    assert len(set(rows)) == k
    for name in names:
        assert abs(sum(classes[row] == name for row in rows) - classes.count(name) * k / 60) < 1


def test_500_of_50000_need_little_more_memory_than_the_spectra():
    values = np.random.default_rng(0).normal(size=(50_000, 40))
    tracemalloc.start()
    try:
        selection = select(values, k=500, pcs=20)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(set(selection.calibration)) == 500
    assert peak < 50e6
