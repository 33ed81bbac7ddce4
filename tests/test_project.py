"""The files that describe the environment agree with one another."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = [Requirement(line) for line in sum(EXTRAS.values(), PROJECT["dependencies"])]


def test_the_conda_environment_is_in_step_with_pyproject():
    *conda, last = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"python{PROJECT['requires-python']}" in conda
    assert {Requirement(line) for line in last["pip"] if line[0] != "-"} == set(NEEDED)
    assert last["pip"][-2:] == ["-c requirements.txt", "-e ."]


def test_every_dependency_is_pinned_to_a_version_that_pyproject_allows():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = [re.fullmatch(r"([\w.-]+)==([\w.]+)", line) for line in lines if line[0] != "#"]
    versions = {canonicalize_name(pin[1]): pin[2] for pin in pins}
    for requirement in NEEDED:
        assert versions[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_citation_file_has_the_package_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]
