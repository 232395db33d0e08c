"""Studies by their public names. They are run in `experiments`."""

from qenvs.baselines.experiments.studies import (
    Findings,
    Study,
    Verdict,
    load_study,
    reproduce,
    study_names,
)

__all__ = ["Findings", "Study", "Verdict", "load_study", "reproduce", "study_names"]
