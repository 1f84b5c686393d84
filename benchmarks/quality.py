"""Our b without a cost on swings, beside the best of 16 SLSQP starts on 110 knots a side.

It takes about a quarter of an hour, nearly all of it in SLSQP.
"""

from baselines import Case, slsqp

import wavedesign as wd

CASES = [
    Case(23, 17),
    Case(23, 37.5),
    Case(42.5, 17),
    Case(35, 9),
    Case(48, 8),
    Case(5, 7),
    Case(7, 5),
    Case(23, 3.5),
    Case(30, 11, 80, 200),
    Case(20, 2.5, 80, 200, 250),
    Case(50, 45, 40, 70, 250),
    Case(90, 10, 40, 200, 250),
    Case(12, 8, 40, 4000, 60, 5),
    Case(25, 40, 150, 300, 200),
    Case(15, 20, 200, 600, 160, 7),
    Case(20, 6, 300, 200, 80, 6),
    Case(8, 3, 500, 2000, 100, 5),
    Case(18, 12, 600, 70, 100, 8),
    Case(14, 3, 600, 1000, 40, 4),
    Case(4, 2.5, 600, 4000, 20, 3),
    Case(30, 30, 600, 4000, 250, 5),
]

print("| Γ | τ | gmax | slew | duration | pause | our b | SLSQP's b | ratio |\n" + "|---" * 9 + "|")
for case in CASES:
    scanner = wd.Scanner(case.gmax, case.slew)
    ours = wd.design(
        case.gamma, case.tau, scanner=scanner, duration=case.duration, pause=case.pause, swing_cost=0
    ).metrics.b
    theirs = slsqp(case, knots=110, count=16)
    ratio = f"{ours / theirs:.3f}" if theirs else "none found"
    print("|", " | ".join(f"{value:.5g}" for value in (*case, ours, theirs)), f"| {ratio} |", flush=True)
