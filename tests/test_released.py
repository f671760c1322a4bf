"""What a release made public stays. The records in released/ are never regenerated."""

import pytest

from support import ROOT
from surface import PARTS

RECORDS = sorted((ROOT / "tests" / "released").iterdir())


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_that_was_released_is_gone(part):
    lines = {line for record in RECORDS for line in record.read_text().splitlines()}
    promised = {line for line in lines if line.startswith(PARTS[part])}
    assert promised
    assert sorted(promised - set(part())) == []
