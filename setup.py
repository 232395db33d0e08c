"""What pyproject.toml cannot say about a package with three source folders."""

import base64
import hashlib
import shutil
import zipfile
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.editable_wheel import editable_wheel

HERE = Path(__file__).parent.resolve()
ROOTS = {"qenvs": "qenvs", "qenvs.baselines": "baselines", "qenvs.training": "training"}


class EditableForTypeCheckers(editable_wheel):
    """An editable install joins the folders by an import hook, which type checkers cannot run.

    So they are also linked together as a stub package, which Python itself never imports.
    """

    def run(self) -> None:
        super().run()
        try:
            links = link_sources(HERE / ".editable")
        except OSError as error:  # Windows allows links only in its developer mode
            self.warn(f"Type checkers will not find qenvs in this install: {error}")
            return
        wheel = max(Path(self.dist_dir).glob("*.whl"), key=lambda path: path.stat().st_mtime)
        add_file(wheel, "queue_envs_types.pth", f"{links}\n".encode())


def link_sources(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    package = folder / "qenvs-stubs"
    package.mkdir(parents=True)
    for source in [*(HERE / "qenvs").iterdir(), HERE / "baselines", HERE / "training"]:
        if source.name != "__pycache__":
            (package / source.name).symlink_to(source, source.is_dir())
    return folder


def add_file(wheel: Path, name: str, content: bytes) -> None:
    with zipfile.ZipFile(wheel) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    record = next(member for member in members if member.endswith(".dist-info/RECORD"))
    members[record] += f"{name},sha256={digest},{len(content)}\n".encode()
    with zipfile.ZipFile(wheel, "w") as archive:
        for member, data in {name: content, **members}.items():
            archive.writestr(member, data)


setup(
    packages=[
        f"{name}.{inner}".rstrip(".")
        for name, folder in ROOTS.items()
        for inner in ["", *find_packages(folder)]
    ],
    cmdclass={"editable_wheel": EditableForTypeCheckers},
)
