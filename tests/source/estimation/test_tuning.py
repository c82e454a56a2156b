"""Each tuned number has its reason and its use, and each word one meaning."""

import ast
import re
from collections import Counter
from itertools import pairwise

import pytest

from tests.support import ROOT

SOURCES = {file: file.read_text() for file in (ROOT / "source_agent").rglob("*.py")}


@pytest.mark.parametrize("package", ["core", "estimation"])
def test_every_tuned_number_is_explained_and_used(package):
    tuning = ROOT / "source_agent" / package / "tuning.py"
    others = "".join(text for file, text in SOURCES.items() if file != tuning)
    statements = [*ast.parse(SOURCES[tuning]).body, None]
    numbers = [pair for pair in pairwise(statements) if isinstance(pair[0], ast.Assign)]
    assert numbers
    for assignment, following in numbers:
        assert isinstance(following, ast.Expr), f"{ast.unparse(assignment)} has no reason"
        for name in re.findall(r"\w+", ast.unparse(assignment.targets[0])):
            assert re.search(rf"\b{name}\b", others), f"{name} is not used"


def test_no_two_public_classes_of_the_core_and_the_estimation_share_a_name():
    texts = [text for file, text in SOURCES.items() if {"core", "estimation"} & set(file.parts)]
    names = Counter(re.findall(r"^class ([A-Z]\w+)", "\n".join(texts), re.M))
    assert [name for name, count in names.items() if count > 1] == []
