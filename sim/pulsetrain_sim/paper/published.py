"""The figures of Picariello et al., "A New Method for Dictionary Matrix Optimization in ECG Compressed Sensing"."""

RATIOS = (2, 4, 6, 8, 10)
TRAINED = ("psi1", "psi2", "psi3")
COLUMNS = ("untrained", *TRAINED)
GOOD_PRD = 9

TITLES = {"105": "Table I: record 105", "103": "Table II: record 103", "105-on-103": "Table III: 105, trained on 103"}
TABLES = {
    "105": {
        "untrained": (1.70, 3.09, 6.25, 11.58, 19.47),
        "psi1": (1.60, 2.75, 4.67, 6.80, 9.62),
        "psi2": (1.51, 2.24, 5.29, 6.24, 7.79),
        "psi3": (1.54, 2.64, 4.71, 6.43, 9.69),
    },
    "103": {
        "untrained": (1.40, 3.64, 11.40, 25.19, 41.16),
        "psi1": (1.39, 2.77, 5.22, 7.46, 16.78),
        "psi2": (1.30, 2.56, 4.48, 6.06, 10.74),
        "psi3": (1.31, 2.42, 4.34, 6.44, 14.45),
    },
    "105-on-103": {
        "untrained": (1.70, 2.15, 6.25, 11.58, 19.47),  # Table I prints 3.09 for the very same run at CR 4
        "psi1": (2.03, 5.84, 12.76, 21.16, 32.84),
        "psi2": (1.79, 5.44, 6.33, 9.39, 14.18),
        "psi3": (1.88, 3.83, 7.53, 11.65, 19.97),
    },
}
# The highest ratio whose PRD stays under 9.
CLAIMS = {
    "100": {"untrained": 4, "trained": 8},
    "102": {"untrained": 4, "trained": 6},
    "103": {"untrained": 4, "trained": 8},
}
FIGURE_RATIO = 8
FIGURE_ERRORS_MV = {"untrained": 0.028, "trained": 0.018}
