"""The default method on public spectra, against baselines from scikit-learn. Run with -s."""

import numpy as np
import pytest

import sorter

# Test RMSE of plain PLS on absorbance, and of the best of a search by cross-validation.
BASELINES = {
    "wheat-protein": {"protein": (0.632, 0.389)},
    "meat-fat": {"fat": (2.10, 0.66)},
    "cassava-dry-matter": {"dry_matter": (1.62, 1.53)},
    "corn-m5": {
        "moisture": (0.012, 0.012),
        "oil": (0.034, 0.030),
        "protein": (0.096, 0.080),
        "starch": (0.12, 0.11),
    },
}
# For each value, the better of a mean difference and piecewise direct standardisation.
TRANSFERS = {"mp5": (0.31, 0.09, 0.19, 0.32), "mp6": (0.36, 0.10, 0.17, 0.30)}


def errors_of(model, table):
    scores = sorter.evaluate(model, libraries=[table])["values"]
    print(
        table.name, {name: (round(own["rmse"], 4), own["outside"]) for name, own in scores.items()}
    )
    assert all(own["outside"] <= 0.1 * own["count"] for own in scores.values())
    return np.array([own["rmse"] for own in scores.values()])


@pytest.mark.slow
def test_seven_values_and_two_other_instruments(data):
    folder, ratios = data / "values", []
    for name, baselines in BASELINES.items():
        model = sorter.train(libraries=[folder / f"{name}-train.csv"], value=[*baselines])
        errors, rivals = (
            errors_of(model, folder / f"{name}-test.csv"),
            np.array([*baselines.values()]),
        )
        assert (errors <= 1.1 * rivals.max(axis=1)).all()
        ratios += [*errors / rivals[:, 1]]
    print(f"{np.mean(ratios):.2f} times the search")
    assert np.mean(ratios) <= 1

    for name, rivals in TRANSFERS.items():
        unmoved = sorter.evaluate(model, libraries=[folder / f"corn-{name}-test.csv"])["values"]
        assert all(own["outside"] == own["count"] for own in unmoved.values())
        standards = [folder / f"corn-{own}-standards.csv" for own in ("m5", name)]
        errors = errors_of(
            sorter.adapt(model, standards=standards), folder / f"corn-{name}-test.csv"
        )
        print(f"{np.mean(errors / rivals):.2f} times the better transfer")
        assert np.mean(errors / rivals) <= 1
        corrected = sorter.adapt(model, libraries=standards[1:])
        errors = errors_of(corrected, folder / f"corn-{name}-test.csv")
        assert np.mean(errors / rivals) <= 1.1


@pytest.mark.slow
def test_no_third_of_the_wheat_spoils_its_model(data, tmp_path):
    folder, lot = data / "values", tmp_path / "lot.csv"
    model = sorter.train(libraries=[folder / "wheat-protein-train.csv"], value="protein")
    heading, *rows = (test := folder / "wheat-protein-test.csv").read_text().splitlines()
    protein = np.array([float(row.split(",")[1]) for row in rows])
    width, order = np.ptp(protein) / 3, np.argsort(protein)
    ranges = [(low, low + width) for low in protein.min() + width * np.linspace(0, 2, 9)]
    ranges += [(9.5, 10.5), *(protein[order[[n, n + 35]]] for n in range(0, 73, 9))]

    def error(model):
        return sorter.evaluate(model, libraries=[test])["values"]["protein"]["rmse"]

    before, ratios = error(model), []
    for low, high in ranges:
        lot.write_text("\n".join([heading, *np.array(rows)[(low <= protein) & (protein <= high)]]))
        ratios.append(error(sorter.adapt(model, libraries=[lot])) / before)
    print(f"{min(ratios):.2f} to {max(ratios):.2f} times the error of {before:.3f}")
    assert max(ratios) <= 1.15
