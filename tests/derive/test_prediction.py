import numpy as np
import pytest

from arboris.clouds.frame import Frame
from arboris.derive.deriving import Deriving
from arboris.errors import ArborisWarning, InputError
from arboris.jobs.foliage import SHOOT_ASSUMED
from arboris.measures.tree import column_of
from arboris.options.carbon import DeriveOptions
from arboris.stand.stand import CUT_BY_EDGE
from known_models import known_tree

FRAME = Frame(np.array([500_000.0, 5_000_000, 0]))


def tree(height, crown, place=(0, 0), **values):
    return known_tree(FRAME, np.r_[place, 0.0], height_m=height, crown_width_m=crown, **values)


def stand(count, seed=0):
    """Stout trees of form factor 0.45, whose DBH scatters by 15 % about a law unlike the general one."""
    rng = np.random.default_rng(seed)
    height = rng.uniform(10, 30, count)
    crown = height / 5 * rng.lognormal(0, 0.2, count)
    dbh = 1.1 * height * crown**0.3 * rng.lognormal(0, 0.15, count)
    trees = [tree(*size, place) for *size, place in zip(height, crown, rng.uniform(0, 150, (count, 2)), strict=True)]
    return trees, dbh, 0.45 * np.pi * (dbh / 200) ** 2 * height


def predict(trees, table=None):
    return Deriving(DeriveOptions(field_trees=table)).of_single_trees(trees, None).trees


def fitted(trees, dbh, volume, **values):
    return [
        tree(
            own.height_m, own.crown_width_m, own.position[:2], dbh_cm=diameter, dbh_sd_cm=1.0, volume_m3=wood, **values
        )
        for own, diameter, wood in zip(trees, dbh, volume, strict=False)
    ]


def assert_fits(trees, truth, name, sd):
    error = column_of(trees, name) - truth
    assert abs(error.sum() / truth.sum()) < 0.08
    # Two thirds should lie within one standard deviation; samples of this size move that by about 0.05.
    assert 0.55 < np.mean(np.abs(error) < column_of(trees, sd)) < 0.85


def test_the_general_relation_is_the_published_one():
    (alone,) = predict([tree(20, 5)])
    assert alone.dbh_cm == pytest.approx(23.11, abs=0.01)
    # Chave's equation gives 348 kg for that DBH at 600 kg/m³, and the scatter of the DBH adds 4.6 %.
    assert alone.volume_m3 == pytest.approx(0.609, abs=0.003)
    assert alone.dbh_source == alone.volume_source == "predicted"
    assert "Jucker" in alone.notes


def test_fitted_trees_calibrate_the_rest_and_stay_as_they_are():
    trees, dbh, volume = stand(400)
    trees = predict([*fitted(trees[:80], np.r_[10 * dbh[0], dbh[1:]], volume), *trees[80:]])
    assert_fits(trees[80:], dbh[80:], "dbh_cm", "dbh_sd_cm")
    assert_fits(trees[80:], volume[80:], "volume_m3", "volume_sd_m3")
    assert (column_of(trees[1:80], "dbh_cm") == dbh[1:80]).all()
    assert trees[80].notes == "DBH and volume are predicted by a relation calibrated on 80 fitted trees"


@pytest.mark.parametrize("headings", ["x;y;DBH", "Height;-;DBH"])
def test_field_trees_calibrate_by_position_or_by_height(tmp_path, headings):
    trees, dbh, _ = stand(400)
    rows = [
        (*(own.position[:2] + FRAME.origin[:2] + [4, -3] if "x" in headings else (own.height_m, 0)), diameter)
        for own, diameter in zip(trees[:80], dbh, strict=False)
    ]
    np.savetxt(tmp_path / "field.csv", rows, "%.2f", ";", header=headings, comments="")
    predicted = predict(trees, tmp_path / "field.csv")
    assert_fits(predicted[80:], dbh[80:], "dbh_cm", "dbh_sd_cm")
    assert "80 field trees" in predicted[0].notes


def test_a_modelled_volume_is_kept_and_a_tree_without_a_crown_gets_nothing():
    modelled, bare = predict([tree(20, 5, volume_m3=0.4), tree(20, None)])
    assert (modelled.volume_m3, modelled.dbh_source) == (0.4, "predicted")
    assert (bare.dbh_cm, bare.volume_m3, bare.status) == (None, None, "ok")


def test_useless_field_tables_are_named(tmp_path):
    (table := tmp_path / "field.csv").write_text("x,y,height\n1,2,3\n")
    with pytest.raises(InputError, match="dbh_cm"):
        predict([], table)
    table.write_text("dbh\n" + "30\n" * 6)
    with pytest.warns(ArborisWarning, match="is not used"):
        (alone,) = predict([tree(20, 5)], table)
    assert "Jucker" in alone.notes


def field_table(folder, headings, *columns):
    np.savetxt(folder / "field.csv", np.column_stack(columns), "%.2f", ";", header=headings, comments="")
    return folder / "field.csv"


@pytest.mark.parametrize(("per_cm", "per_m"), [(10, 1), (0.01, 1), (1, 3.28), (1 / 2.54, 3.28)])
def test_field_trees_in_other_units_are_refused_before_the_work(tmp_path, per_cm, per_m):
    trees, dbh, _ = stand(40)
    table = field_table(tmp_path, "DBH;Height", dbh * per_cm, column_of(trees, "height_m") * per_m)
    with pytest.raises(InputError, match="name the units"):
        predict([], table)


def test_inches_calibrate_only_where_they_are_named(tmp_path):
    places = np.random.default_rng(0).uniform(0, 50, (30, 2))
    trees = [tree(20, 5, place) for place in places]
    columns = places + FRAME.origin[:2], np.full(30, 25 / 2.54)
    with pytest.warns(ArborisWarning, match="is not used.*name the units"):
        predicted = predict(trees, field_table(tmp_path, "x;y;DBH", *columns))
    assert "Jucker" in predicted[0].notes
    predicted = predict(trees, field_table(tmp_path, "x;y;DBH (in)", *columns))
    assert predicted[0].dbh_cm == pytest.approx(25, abs=0.2)
    with pytest.warns(ArborisWarning, match="check its units"):
        predict([tree(20, 5, place) for place in places], field_table(tmp_path, "x;y;dbh_cm", *columns))


def test_heights_that_pairing_refuses_do_not_calibrate_either(tmp_path):
    trees, dbh, _ = stand(40)
    with pytest.warns(ArborisWarning, match="is not used.*name its unit"):
        predicted = predict(trees, field_table(tmp_path, "DBH;Height", 2 * dbh, column_of(trees, "height_m") * 3.28))
    assert "Jucker" in predicted[0].notes


def test_swapped_positions_do_not_end_the_run(tmp_path):
    trees, dbh, _ = stand(40)
    xy = np.array([own.position[:2] for own in trees]) + FRAME.origin[:2]
    with pytest.warns(ArborisWarning, match="swapped"):
        predicted = predict(trees, field_table(tmp_path, "y;x;DBH;Height", xy, dbh, column_of(trees, "height_m")))
    assert "height alone, calibrated on 40" in predicted[0].notes


def test_a_flag_counts_only_against_the_measures_that_it_affects():
    trees, dbh, volume = stand(30)

    def last(*flags):
        return predict([*fitted(trees[:20], dbh, volume, scan_flags=flags), *trees[20:]])[-1]

    plain, with_foliage, cut = last(), last(SHOOT_ASSUMED), last(CUT_BY_EDGE)
    assert (with_foliage.dbh_cm, with_foliage.volume_m3) == (plain.dbh_cm, plain.volume_m3)
    assert "calibrated_relation" in plain.flags
    assert "general_relation" in cut.flags


@pytest.mark.parametrize("seed", range(5))
def test_a_sapling_under_an_even_stand_with_broken_stems_is_predicted_as_a_sapling(seed):
    rng = np.random.default_rng(seed)
    height, crown, dbh = rng.normal(22, 1, 25), rng.lognormal(1.7, 0.3, 25), rng.lognormal(3.7, 0.1, 25)
    whole = [tree(*size) for size in zip(height, crown, strict=True)]
    broken = [tree(stump, 1.5) for stump in (4, 5, 7)]
    calibrating = fitted([*whole, *broken], np.r_[dbh, 40, 45, 38], np.r_[0.4e-4 * dbh**2 * height, 0.5, 0.6, 0.6])
    sapling, peer = predict([*calibrating, tree(3.5, 1.5), tree(22, 5.5)])[-2:]
    assert 2 < sapling.dbh_cm < 8
    assert sapling.dbh_sd_cm / sapling.dbh_cm > 2 * peer.dbh_sd_cm / peer.dbh_cm
    assert peer.dbh_cm == pytest.approx(40.5, rel=0.06)


def test_a_doubtful_height_widens_what_is_predicted_from_it_but_not_without_end():
    sure, doubtful, unknown = predict([tree(10.0, 3.0, height_sd_m=sd) for sd in (0.0, 2.0, 10.0)])
    assert doubtful.dbh_cm == sure.dbh_cm
    # The DBH goes with the height to the power 0.809, and the variances of the logarithms add up.
    added = np.log1p((doubtful.dbh_sd_cm / sure.dbh_cm) ** 2) - np.log1p((sure.dbh_sd_cm / sure.dbh_cm) ** 2)
    assert added == pytest.approx((0.809 * 0.2) ** 2)
    assert sure.volume_sd_m3 < doubtful.volume_sd_m3 < unknown.volume_sd_m3 < 2 * sure.volume_sd_m3
