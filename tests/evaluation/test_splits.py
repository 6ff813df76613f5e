import numpy as np
from scipy.spatial.distance import pdist

from downscaler.evaluation import splits
from downscaler.geometry.sphere import to_xyz


def test_instruments_share_a_site_by_place_or_by_label():
    xyz = to_xyz([35, 35.00002, 36, 37, 38, 39], [-80] * 6)
    sites = splits.site_numbers(xyz, np.array(["a", "b", "c", "c", "", ""], dtype=object))
    assert sites[0] == sites[1]
    assert sites[2] == sites[3]
    assert len(set(sites)) == 4


def test_a_percentage_takes_whole_sites_and_never_all():
    rng, sites = np.random.default_rng(0), np.repeat(np.arange(50), 2)
    held = splits.by_percent(sites, 10, rng)
    assert held.sum() == 10
    assert np.array_equal(held[::2], held[1::2])
    assert splits.by_percent(np.arange(3), 1, rng).sum() == 1
    assert splits.by_percent(np.arange(3), 99, rng).sum() == 2
    assert splits.by_percent(np.arange(1), 50, rng).sum() == 0


def test_folds_are_even_and_keep_groups_whole():
    folds = splits.by_group(np.tile(np.arange(23), 2), 5, np.random.default_rng(0))
    assert np.array_equal(folds[:23], folds[23:])
    assert sorted(np.bincount(folds[:23])[1:]) == [4, 4, 5, 5, 5]


def test_blocks_are_compact_and_even():
    rng = np.random.default_rng(0)
    xyz = to_xyz(rng.uniform(30, 45, 400), rng.uniform(-100, -75, 400))
    blocks = splits.blocks(xyz, np.arange(400), 5)
    assert set(np.bincount(blocks)) == {20}
    assert np.mean([pdist(xyz[blocks == b]).mean() for b in range(20)]) < pdist(xyz).mean() / 3.5


def test_each_kind_of_site_is_shared_evenly_among_the_folds():
    kinds = np.repeat([0, 1, 2], [50, 10, 15])  # the total alone, a constituent alone, and both
    sites, species = np.nonzero(np.column_stack([kinds != 1, kinds != 0]))
    strata = splits.species_strata(sites, species)
    folds = splits.by_group(sites, 5, np.random.default_rng(0), strata)
    first = np.unique(sites, return_index=True)[1]
    for kind, count in enumerate([10, 2, 3]):
        assert list(np.bincount(folds[first][kinds == kind])[1:]) == [count] * 5
