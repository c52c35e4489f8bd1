"""The tables and the plot of the generation benchmark."""

from statistics import geometric_mean

Results = dict[str, dict[str, dict[str, float]]]  # by problem, generator and measure

TOOLS = {
    "dstar": "dstar",
    "casadi": "CasADi",
    "wrenfold": "wrenfold",
    "sympy": "SymPy",
    "jax": "JAX",
}
PEERS = tuple(TOOLS)[1:]
COMPARISONS = {
    "Operations": ("operations", PEERS),
    "C": ("c", PEERS),
    "C, batched": ("c batch", PEERS),
    "Python, against SymPy": ("python", ("sympy",)),
    "Python": ("python", PEERS),
    "NumPy, batched": ("python batch", PEERS),
    "Time to generate": ("seconds", PEERS),
}
_COLUMNS = {
    "operations": "Operations",
    "seconds": "Generate, s",
    "c": "C, ns",
    "c batch": "C batched, ns",
    "python": "Python, ns",
    "python batch": "NumPy batched, ns",
}


def _best(row: dict[str, dict[str, float]], measure: str, peers: tuple[str, ...]) -> str | None:
    finished = [peer for peer in peers if measure in row.get(peer, {})]
    return min(finished, key=lambda peer: row[peer][measure], default=None)


def ratios(results: Results, measure: str, peers: tuple[str, ...]) -> dict[str, float]:
    """The best peer's figure over dstar's, where both have one."""
    return {
        name: row[peer][measure] / row["dstar"][measure]
        for name, row in results.items()
        if (peer := _best(row, measure, peers)) and measure in row["dstar"]
    }


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _table(heads: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heads, ["---"] * len(heads), *rows])


def tables(results: Results) -> str:
    summary = []
    for title, (measure, peers) in COMPARISONS.items():
        if found := ratios(results, measure, peers):
            worst = min(found, key=found.__getitem__)
            mean, lost = geometric_mean(found.values()), sum(r < 1 for r in found.values())
            lowest = f"{found[worst]:.2g} ({worst})"
            summary.append([title, f"{mean:.2f}", lowest, f"{lost} of {len(found)}"])
    rows = []
    for name, row in results.items():
        cells = [name]
        for measure in _COLUMNS:
            peer = _best(row, measure, PEERS)
            theirs = f"{_figure(row[peer][measure])} {TOOLS[peer][0].upper()}" if peer else "-"
            cells.append(f"{_figure(row['dstar'].get(measure))} / {theirs}")
        rows.append([*cells, _figure(row.get("sympy", {}).get("python"))])
    return "\n\n".join(
        [
            _table(["Best peer / dstar", "Geometric mean", "Lowest", "Lost"], summary),
            "Each cell is dstar's figure, then the best peer's, with that peer's initial.",
            _table(["Problem", *_COLUMNS.values(), "SymPy's Python, ns"], rows),
        ]
    )


def plot(results: Results, path: str) -> None:
    from matplotlib.figure import Figure

    names, shown = list(results), list(COMPARISONS.items())[:4]
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    for axes, (title, compared) in zip(figure.subplots(1, 4, sharey=True), shown, strict=True):
        found = ratios(results, *compared)
        colours = ["#2a6f97" if ratio >= 1 else "#c8553d" for ratio in found.values()]
        places = [-names.index(name) for name in found]
        axes.barh(places, [ratio - 1 for ratio in found.values()], left=1, color=colours)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(title=title, xscale="log", xlim=(0.4, 40))
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        axes.set_yticks(range(0, -len(names), -1), names)
        axes.minorticks_off()
    figure.supxlabel("The best peer's cost over dstar's; no bar where no peer finished")
    figure.savefig(path, dpi=90)
