"""Lone firms are planted at random in a simulated panel, and an intruder looks for them in all that is published.

The intruder uses none of the declarations. It knows which rows each firm has, recognises a published mean by its value,
and then solves all of them together for the data of one or two owners. Set PRODFLOW_TEST_SEEDS to try more panels.
"""

import os
import re
from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from matplotlib.collections import Collection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Text

import prodflow
from prodflow.files import write_text
from prodflow.report.figures.captions import CAPTIONS
from prodflow.report.figures.gallery import all_charts
from prodflow.report.html import write_report
from prodflow.report.replication.manifest import Rules
from prodflow.report.results import Results

SEEDS = range(int(os.environ.get("PRODFLOW_TEST_SEEDS", "2")))
ESTIMATORS = {
    "ols": {},
    "dummies": {"method": "ols", "controls": ["kind", "flag"], "year_effects": True},
    "aged": {"method": "ols", "controls": ["age"]},
    "fe": {"controls": ["flag"]},
    "bounds": {},
    "lp": {"year_effects": True, "controls": ["age"], "markov_degree": 1, "bootstrap": 0},
    "dlw": {"markup_covariates": ["kind"], "bootstrap": 0},
    "brand": {"bootstrap": 0},
    "doty": {"technology": "cobb_douglas", "iterations": 8, "chains": 1, "knots": 3},
}
DATA = ("output", "revenue", "capital", "labor", "materials", "wage_bill", "materials_cost", "investment")
NUMBER = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")


def planted(seed):
    """Two industries of 40 plants in six years. Each oddity befalls one owner, who has one plant or three."""
    rng = np.random.default_rng(seed)
    frame, columns = prodflow.example(seed=seed)
    firm, year, amounts = pl.col("firm"), pl.col("year"), pl.selectors.float()
    frame = frame.filter(firm <= 80, year <= 2005)
    frame = frame.with_columns(
        pl.col(name) * np.exp(rng.normal(0, 0.1, frame.height)) for name in frame.select(amounts).columns
    )
    frame = frame.with_columns(
        sector=pl.format("industry{}", firm % 2),
        owner=pl.format("owner{}x", firm),
        kind=pl.format("kind{}", firm // 2 % 3),
        flag=(firm // 2 % 4 == 0) & (year > 2002),
        age=pl.Series(rng.normal(20, 5, frame.height)),
    )
    spare = [list(rng.permutation(np.arange(2 - industry, 81, 2))) for industry in (0, 1)]

    def lone():
        nonlocal frame
        own = spare[rng.integers(2)]
        plants = [int(own.pop()) for _ in range(rng.choice([1, 3]))]
        frame = frame.with_columns(
            owner=pl.when(firm.is_in(plants)).then(pl.lit(f"owner{plants[0]}x")).otherwise("owner")
        )
        return firm.is_in(plants), firm % 2 == plants[0] % 2

    for oddity in ["industry", "category", "year", "missing", "missing", "flag", "gap"]:
        if rng.random() < 0.4:
            continue
        (its, industry), when = lone(), year == rng.choice([2000, 2000, 2003, 2005])
        if oddity == "industry":
            frame = frame.with_columns(sector=pl.when(its).then(pl.lit("tobacco")).otherwise("sector"))
        elif oddity == "category":
            frame = frame.with_columns(
                kind=pl.when(its).then(pl.lit(rng.choice(["a_secret", "z_secret"]))).otherwise("kind")
            )
        elif oddity == "year":
            frame = frame.filter(its | ~(when & industry))
        elif oddity == "missing":
            name = str(rng.choice(["age", "wage_bill", "capital", "investment", "materials_cost"]))
            frame = frame.with_columns(pl.when(~(its & (when | bool(rng.integers(2))))).then(name))
        elif oddity == "flag":
            frame = frame.with_columns(flag=pl.when(industry).then(its & when).otherwise("flag"))
        else:
            frame = frame.filter(~(its & when))
    roles = {role: name for role, name in columns.items() if role != "region"}
    return frame, roles | {"industry": "sector", "enterprise": "owner"}, f"firm = {spare[0][0]}"


class Intruder:
    def __init__(self, folder):
        self.panel = panel = pl.read_parquet(folder / "panel.parquet")
        self.industry, self.year, self.owner = (panel[key].to_numpy() for key in ("industry", "year", "enterprise"))
        self.data = np.column_stack([panel[name].to_numpy() for name in DATA])
        logs = panel.select(pl.selectors.float() - pl.selectors.starts_with("raw:"))
        self.variables = {column.name: column.to_numpy() for column in logs}
        self.samples = {}
        follows = ((panel["firm"] == panel["firm"].shift()) & (panel["year"].diff() == 1)).fill_null(False).to_numpy()
        for (label,), rows in pl.read_parquet(folder / "firm_years.parquet").group_by("estimator"):
            rows = panel["firm", "year"].join(rows, on=["firm", "year"], how="left", maintain_order="left")
            sample, shock = (rows["in_sample"] == 1).fill_null(False).to_numpy(), rows["shock"].fill_null(0).to_numpy()
            self.samples |= {label: sample, f"before {label}": np.roll(sample & follows, -1)}
            # The output shock often sums to zero, and a mean is then also that of the value with the shock in it.
            self.variables[f"{label} productivity"] = rows["productivity"].to_numpy() + shock
            self.variables[f"{label} markup level"] = rows["markup"].to_numpy()
            for name in ("markup_materials", "markup_labor", "markup_variable", "markdown"):
                self.variables[f"{label} {name}"] = rows[name].log().to_numpy() + shock * (name != "markdown")

    def recognised(self, numbers, coefficients):
        """The variable and rows of every mean that is among the numbers, or that a regression's dummies give."""
        industries = [self.industry == name for name in np.unique(self.industry)]
        years = [self.year == year for year in np.unique(self.year)]
        cells = np.array([a & b for a, b in product([*industries, self.year > 0], [*years, self.year > 0])])
        samples = {rows.tobytes(): rows for rows in (self.year > 0, *self.samples.values())}
        for name, values in self.variables.items():
            sets = np.vstack([cells & rows & np.isfinite(values) for rows in samples.values()])
            sets = np.array(list({rows.tobytes(): rows for rows in sets if rows.any()}.values()))
            means = sets @ np.nan_to_num(values) / sets.sum(axis=1)
            yield from ((name, rows) for rows in sets[is_among(means, numbers)])
        terms = coefficients.drop_nulls("estimate").filter(pl.col("estimator").is_in(["ols", "dummies", "aged"]))
        for industry, label, term in terms["industry", "estimator", "term"].rows():
            variable = {"constant": "industry", "year": "year", "kind": "raw:kind", "flag": "raw:flag"}
            if column := variable.get(term.partition("=")[0]):
                groups, rows = self.panel[column].to_numpy(), self.samples[label] & (self.industry == industry)
                yield from ((f"{label} productivity", rows & (groups == group)) for group in np.unique(groups[rows]))

    def equation(self, name, rows):
        """A sum as its coefficients on the unknowns, which are rows by the data and by whatever they do not explain."""
        values, parts = self.variables[name], {}
        for industry in np.unique(self.industry[rows]):
            own, whole = rows & (self.industry == industry), np.isfinite(values + self.data.sum(axis=1))
            whole &= (self.industry == industry) | (" " not in name)
            design = np.column_stack([self.data, np.ones(len(values))])[whole]
            slopes = np.linalg.lstsq(design, values[whole])[0]
            if whole.sum() > 20 and np.allclose(design @ slopes, values[whole], atol=1e-8):
                for variable, slope in zip(DATA, slopes.round(10), strict=False):
                    parts[variable] = parts.get(variable, 0) + slope * own
            else:
                parts[name] = parts.get(name, 0) + 1.0 * own
        return parts

    def solved(self, numbers, coefficients):
        """The owners, and pairs of owners, some of whose data the published means determine."""
        means = {(name, rows.tobytes()): rows for name, rows in self.recognised(numbers, coefficients)}
        equations = [self.equation(name, rows) for (name, _), rows in means.items()]
        unknowns, nothing = sorted({name for parts in equations for name in parts}), np.zeros(len(self.year))
        matrix = np.array([np.concatenate([parts.get(name, nothing) for name in unknowns]) for parts in equations])
        values, vectors = np.linalg.eigh(matrix @ matrix.T)
        kept = values > 1e-12 * values.max()
        basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ matrix
        # An owner's part of an orthonormal basis has a singular value of one if some combination is zero elsewhere.
        parts = {name: basis[:, np.tile(self.owner == name, len(unknowns))] for name in np.unique(self.owner)}
        parts = {name: part[:, np.abs(part).max(axis=0) > 1e-9] for name, part in parts.items()}
        reach = {name: np.linalg.norm(part, 2) ** 2 if part.size else 0 for name, part in parts.items()}
        pairs = [(a, b) for a, b in combinations(parts, 2) if max(reach[a], reach[b]) < 1 - 1e-7 < reach[a] + reach[b]]
        found = [(a, b) for a, b in pairs if np.linalg.norm(np.hstack([parts[a], parts[b]]), 2) > 1 - 1e-7]
        return [name for name in reach if reach[name] > 1 - 1e-7] + found, len(equations)

    def own_values(self):
        """Every value of a single row, and every owner's mean, in logs and in levels."""
        table = pl.DataFrame(self.variables, nan_to_null=True)
        means = table.with_columns(owner=self.owner).group_by("owner").mean().drop("owner")
        values = np.concatenate([table.to_numpy().ravel(), means.to_numpy().ravel()])
        values = values[np.abs(values) < 30]
        return np.concatenate([values, np.exp(values)])


def is_among(values, numbers):
    numbers = np.sort(numbers[np.isfinite(numbers)])
    return np.searchsorted(numbers, values * (1 + 1e-12 * np.sign(values)), side="right") > np.searchsorted(
        numbers, values * (1 - 1e-12 * np.sign(values))
    )


def texts_of(folder):
    return [path.read_text() for path in folder.rglob("*.*") if path.suffix in (".csv", ".md", ".tex", ".html")]


def numbers_in(texts):
    return np.unique([float(number) for text in texts for number in NUMBER.findall(text)])


def figures_data(results):
    """As text, to be searched like the rest."""
    for _, chart in all_charts(results):
        for artist in chart.figure.findobj():
            if isinstance(artist, Text):
                yield artist.get_text()
            elif isinstance(artist, Line2D):
                yield str(artist.get_xydata().tolist())
            elif isinstance(artist, Rectangle):
                yield str([float(size) for size in (artist.get_width(), artist.get_height())])
            elif isinstance(artist, Collection):
                yield str([artist.get_offsets().tolist(), *(path.vertices.tolist() for path in artist.get_paths())])


def quantiles_of_many(results):
    """A median is one firm's value, but nobody can tell whose."""
    counted = ("markups", "markups_by_year", "markdowns", "data/statistics")
    tables = [results.table(name).filter(pl.col("n_obs") >= 12) for name in counted]
    for table in (*tables, results.method_table("brand", "distributions")):
        yield from table.select(pl.selectors.matches(r"^(median|p\d+)$")).to_numpy().ravel()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_planted_firm_can_be_read_or_worked_out(seed, write_results, publish, tmp_path):
    frame, columns, treated = planted(seed)
    only = dict.fromkeys(("doty", "brand", "dlw"), f"industry{seed % 2}")
    events = {"event": {"treated": treated, "start": 2002, "outcomes": ["output"]}}
    folder = write_results(tmp_path / "run", frame, columns, ESTIMATORS, events, only, premia=["kind", "flag"])
    private, intruder = Results(folder), Intruder(folder)
    assert {path.name for path in (folder / "tables/methods").iterdir()} >= {"doty", "brand", "dlw", "bounds"}

    # The intruder has to succeed where nothing is hidden, or its failure would prove nothing.
    assert intruder.solved(numbers_in(texts_of(folder)), private.table("coefficients"))[0]
    public, withheld = publish(folder, tmp_path / "public", Rules(3))
    assert withheld == []
    texts = texts_of(public.folder)
    if seed % 4 == 0:
        write_text("[]", public.folder / "figures" / CAPTIONS)
        write_report(public)
        texts = [*texts_of(public.folder), *figures_data(public)]
    answer = public.table("answer").pivot("quantity", index=["industry", "assumptions"], values="estimate")
    numbers = np.append(numbers_in(texts), (answer["materials"] / answer["markup"]).log())
    found, n_means = intruder.solved(numbers, public.table("coefficients"))
    assert found == [] and n_means > 50

    secrets = intruder.own_values()
    secrets = secrets[~is_among(secrets, np.array(list(quantiles_of_many(private)), dtype=float))]
    assert secrets[is_among(secrets, numbers)].tolist() == []
    assert not any(re.search(r"owner\d+x|_secret", text) for text in texts)
    assert public.table("did")["estimate"].is_null().all()
