"""In plain words, whether a run's agents beat the best baseline."""

from dataclasses import replace

from qenvs.baselines import Comparison, Estimate
from qenvs.baselines.agents.saved import read_card
from qenvs.baselines.results.briefs import marks
from qenvs.baselines.results.tables import run_length, warning_lines
from qenvs.io.text import aligned, printable, wrapped
from qenvs.training.runs.run import Run


def _entrants(run: Run, ranking: Comparison) -> tuple[dict[int, str], str]:
    """The agents by their seeds, and the best baseline."""
    runs = {read_card(own.folder).seed: own.policy for own in run.seeds or [run]}
    return runs, next(row.policy for row in ranking if row.policy not in runs.values())


def cautions(run: Run, ranking: Comparison) -> list[str]:
    """The warnings that concern the policies of the verdict."""
    runs, best = _entrants(run, ranking)
    shown = [row for row in ranking if row.policy in (best, *runs.values())]
    return warning_lines(replace(ranking, results=shown))


def verdict(run: Run, ranking: Comparison) -> str:
    """`ranking` is the run's own."""
    runs, best = _entrants(run, ranking)
    chosen = runs[read_card(run.folder).seed]
    rows = [["policy", "cost per job", f"less {best}", ""]]
    for name in (*runs.values(), best):
        is_there = any(row.policy == name for row in ranking)
        cost = ranking[name].cost_per_job if is_there else "stopped"
        mark = marks([], ranking[name].warnings) if is_there else ""
        lead = ranking.difference(name, best) if is_there and name != best else ""
        role = (
            "the best baseline" if name == best else "chosen" * (name == chosen and len(runs) > 1)
        )
        rows.append([printable(name) + mark, str(cost), str(lead), role])
    heading = f"On {run_length(ranking)} that were not trained on, with 95% intervals:"
    return "\n".join([heading, *aligned(rows, 1), wrapped(_outcome(ranking, chosen, best))])


def _outcome(ranking: Comparison, agent: str, best: str) -> str:
    advice = f"Use {best}, or train with more --steps or another --algo."
    if all(row.policy != agent for row in ranking):
        return f"The agent lost to {best}: its queues grew past the limit. {advice}"
    lead, cost = ranking.difference(agent, best), ranking[best].cost_per_job.mean
    if lead.infinite:
        return f"The agent lost to {best}: its mean cost is infinite. {advice}"
    if lead.mean is None:
        return "The two cannot be ranked, since the mean cost is infinite."
    if not lead.mean and not lead.ci95:
        return f"The agent did not improve on {best}: it costs the same. {advice}"
    scale = 100 / cost if cost else 1.0
    amount = (
        f"{Estimate(abs(lead.mean) * scale, lead.ci95 and lead.ci95 * scale)}{'%' * bool(cost)}"
    )
    side = "more" if lead.mean > 0 else "less"
    if lead.ci95 is None or abs(lead.mean) <= lead.ci95:
        return f"The agent costs {amount} {side} than {best} on these jobs, which may be chance."
    if lead.mean > 0:
        return f"The agent lost to {best}: it costs {amount} more. {advice}"
    return f"The agent beat {best}: it costs {amount} less."
