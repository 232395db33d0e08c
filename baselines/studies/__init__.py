"""The papers' numerical examples, each a TOML file, with a verdict on each of their claims."""

from qenvs.baselines.studies.claims import Verdict
from qenvs.baselines.studies.definition import Study, load_study, study_names
from qenvs.baselines.studies.running import Findings, reproduce

__all__ = ["Findings", "Study", "Verdict", "load_study", "reproduce", "study_names"]
