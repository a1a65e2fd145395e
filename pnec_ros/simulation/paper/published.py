"""The mean errors that Muhle et al. print, in degrees, in the order of `TABLE_SETUPS`."""

from pnec_ros.simulation.paper.solvers import EIGHT_POINT, FIVE_POINT

_PNEC_ROTATION = ".08 .12 .14 .09 .13 .15 .20 .28 .34 .15 .21 .25"
_LARGE_C = (".10 .14 .16 .10 .14 .17 .24 .33 .40 .12 .16 .19", "1.23 1.54 1.66 2.32 2.91 3.11")

# Each row's e_rot for all twelve set-ups, then e_t for the six with translation.
_ROWS = {
    "7/8-point": (
        ".19 .26 .33 .10 .15 .20 .62 .89 1.07 .17 .23 .28",
        "1.76 2.36 2.64 4.64 6.09 6.74",
    ),
    "5-point, Stewenius": (
        ".23 .30 .37 .18 .30 .33 .61 .71 .89 .46 .64 .77",
        "2.34 2.97 3.38 3.14 4.04 4.57",
    ),
    "5-point, Nister": (
        "1.61 1.64 1.92 .29 .39 .42 3.26 3.46 3.76 .51 .67 .83",
        "6.82 7.55 8.42 8.72 9.80 10.39",
    ),
    "NEC": (".11 .15 .17 .11 .15 .18 .25 .34 .41 .19 .25 .29", "1.90 2.10 2.11 2.41 2.78 2.91"),
    "PNEC": (_PNEC_ROTATION, "1.29 1.60 1.66 2.06 2.38 2.54"),
    "lattice in the first round only": (_PNEC_ROTATION, "1.30 1.60 1.66 2.05 2.37 2.56"),
    "3 SCF steps": (_PNEC_ROTATION, "1.32 1.60 1.68 2.05 2.37 2.55"),
    "lattice of 5000": (_PNEC_ROTATION, "1.29 1.60 1.66 2.06 2.38 2.54"),
    "c = 1e-5": _LARGE_C,
    "c = 1": _LARGE_C,
}
_COUNTERPARTS = {EIGHT_POINT: ("7/8-point",), FIVE_POINT: ("5-point, Stewenius", "5-point, Nister")}


def published(solver: str, measure: str) -> dict[str, list[float]]:
    """The paper's rows to set beside one of ours, for the measure "e_rot" or "e_t"."""
    names = [name for name in _COUNTERPARTS.get(solver, (solver,)) if name in _ROWS]
    return {
        name: [float(value) for value in _ROWS[name][measure == "e_t"].split()] for name in names
    }
