"""Calls on the smooth set, with no options, against SciPy's complex steps and the model-based solvers."""

from ..counting import closes_gap
from ..figures import draw_profiles
from ..problems import smooth
from ..problems.smooth import ALL, BY_NAME, FAMILIES, TUNING
from ..report import Report, Target, table
from ..runner import Runner
from ..scores import BEST_PEER, Scores, score_ours, score_peer
from ..solvers import OURS

PEERS = ("L-BFGS-B cs", "BFGS cs", "SLSQP cs", "NEWUOA/BOBYQA", "COBYQA")


def measure_peer(solver: str, name: str) -> dict:
    return score_peer(solver, BY_NAME[name], closes_gap(BY_NAME[name]))


def measure_ours(solver: str, name: str) -> dict:
    return score_ours(solver, BY_NAME[name], closes_gap(BY_NAME[name]))


def halves(runner: Runner) -> dict:
    return runner.halves(smooth)


def problems(runner: Runner) -> tuple:
    return TUNING if runner.quick else ALL


def peer_results(runner: Runner, peers: tuple[str, ...] = PEERS) -> dict:
    cases = [
        (peer, p.name) for p in problems(runner) for peer in peers if not (p.bounds and peer == "BFGS cs")
    ]
    return runner.peers(measure_peer, cases)


def scores_of(runner: Runner, ours: str, peers: tuple[str, ...]) -> Scores:
    results = runner.ours(measure_ours, [(ours, p.name) for p in problems(runner)])
    return Scores(results | peer_results(runner, peers), ours, peers)


def _by_family(scores: Scores, chosen: tuple) -> str:
    families = {name: [p for p in family if p in chosen] for name, family in FAMILIES.items()}
    against = ("L-BFGS-B cs", BEST_PEER)
    rows = [
        [name, len(some), *(scores.ratio(peer, some) for peer in against)] for name, some in families.items()
    ]
    return table(["Family", "Problems", *(f"ours ÷ {peer}" for peer in against)], rows)


def run(runner: Runner) -> Report:
    scores, chosen = scores_of(runner, OURS, PEERS), problems(runner)
    targets = [Target(f"Calls, ours ÷ {peer}", scores.ratio(peer, chosen), 0.5) for peer in PEERS]
    targets.append(Target(f"Calls, ours ÷ {BEST_PEER}", scores.ratio(BEST_PEER, chosen), 0.8))
    most = max(scores.count(peer, chosen, "solved", "cut short") for peer in PEERS)
    solved = scores.count(OURS, chosen, "solved")
    targets.append(Target("Problems solved, against the most by a peer", solved, most, at_least=True))

    blocks = [scores.summary(chosen, halves(runner)), _by_family(scores, chosen), scores.endings(chosen)]
    if not runner.quick:
        blocks.append(draw_profiles(scores, chosen))
    details = {"smooth": scores.each_problem(halves(runner))}
    return Report(blocks, targets, details, packages=("nlopt",))
