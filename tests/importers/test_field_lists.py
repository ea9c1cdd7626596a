"""The manual's lists of fields are the importers' own."""

from tests.importers.field_tables import field_tables
from tests.support.cases import ROOT


def test_the_page_of_fields_follows_the_importers():
    assert (ROOT / "docs/import-fields.md").read_text(encoding="utf-8").endswith(field_tables())
