"""Everything that can be asked for by name."""

from qenvs.baselines.agents import shipped_agents
from qenvs.baselines.catalog import POLICIES
from qenvs.baselines.references import REFERENCES
from qenvs.baselines.switching import SWITCH_RULES
from qenvs.baselines.text import aligned
from qenvs.model.loading import load_scenario, scenario_names


def listing() -> str:
    sections = {
        "Scenarios": {name: load_scenario(name).description or "" for name in scenario_names()},
        "Policies": {
            f"{name}[:{entry.argument}]" if entry.argument else name: entry.summary
            for name, entry in POLICIES.items()
        },
        "Switch-off rules, after any policy": {
            **{f"+{name}": summary for name, (_, summary) in SWITCH_RULES.items()},
            "+TIME": "off after this idle time",
        },
        "References": REFERENCES,
        "Agents": {f"agent:{name}": summary for name, summary in shipped_agents().items()},
    }
    return "\n\n".join(
        "\n  ".join([heading, *aligned([list(row) for row in rows.items()], left=2)])
        for heading, rows in sections.items()
    )
