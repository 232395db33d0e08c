"""Lists the packages, which pyproject.toml cannot find by itself under three roots."""

from setuptools import find_packages, setup

ROOTS = {"qenvs": "qenvs", "qenvs.baselines": "baselines", "qenvs.training": "training"}

setup(
    packages=[
        f"{name}.{inner}".rstrip(".")
        for name, folder in ROOTS.items()
        for inner in ["", *find_packages(folder)]
    ]
)
