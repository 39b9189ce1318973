import sqlite3

import pytest

from nimd.records import sql
from nimd.records.tables import claims

ADA, BEN = claims.Claim("Ada", "ada", "1"), claims.Claim("Ben", "ben", "2")


def test_a_claim_keeps_its_key_unless_it_is_replaced(db):
    again = claims.Claim("ADA", "ada", "3")
    assert claims.add(db, [ADA]) == [ADA]
    assert claims.add(db, [again, BEN]) == [BEN]
    assert claims.load(db) == [ADA, BEN]
    assert claims.add(db, [again], replace=True) == [again]
    assert claims.load(db) == [again, BEN]


def test_claims_are_added_all_or_none_even_inside_a_transaction(db):
    with sql.transaction(db):
        claims.add(db, [ADA])
        with pytest.raises(sqlite3.Error):
            claims.add(db, [BEN, ("too", "short")])
    assert claims.load(db) == [ADA]


def test_the_revision_changes_with_every_change_and_never_returns_to_nothing(db):
    seen = [claims.revision(db)]
    for change in (
        lambda: claims.add(db, [ADA]),
        lambda: claims.add(db, [ADA._replace(key_hash="9")], replace=True),
        lambda: claims.release(db, "ada"),
    ):
        assert change()
        seen.append(claims.revision(db))
    assert seen[0] == 0
    assert seen == sorted(set(seen))
    assert claims.release(db, "ada") is None
    assert claims.revision(db) == seen[-1]
