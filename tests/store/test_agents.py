import pytest

from tests.store.books import KEY
from tglm_dist import RefusedError
from tglm_dist.store import agents

HIGHEST = 2**63 - 1


def test_a_list_gives_the_same_agents_however_often_it_is_asked_for(books):
    def invite(labels, key):
        return books.write(agents.invite, KEY, [(label, None) for label in labels], 0, key)

    first = invite(["", "ana", ""], "spring")
    assert invite(["", "ana", ""], "spring") == first
    assert invite([""], "spring") == first[:1]
    longer = invite([""] * 3, "spring")
    assert longer[:2] == first[::2] and longer == invite([""] * 3, "spring")
    assert [agent.agent_id for agent in (longer[2], *invite([""], "autumn"), *invite([""], ""))] == [4, 5, 6]
    for bad in ("x" * 257, "a\0b"):
        with pytest.raises(RefusedError, match="printable"):
            invite([""], bad)


@pytest.mark.parametrize("thief_withdrew", [False, True])
def test_a_reissue_dislodges_a_thief_who_used_the_highest_sequence(books, thief_withdrew):
    round, (stolen, other) = books.open(books.study()), books.invite(2)
    assert books.admit(round, [stolen, other], HIGHEST) == ["ok", "ok"]
    if thief_withdrew:
        assert books.withdraw(round, stolen, HIGHEST) == "ok"
    real = books.write(agents.reissue, KEY, stolen.label)
    if not thief_withdrew:
        assert books.admit(round, [real], 5) == ["second_report"]
        assert books.withdraw(round, real, 5) == "ok"
    assert books.admit(round, [stolen], HIGHEST) == ["revoked"]
    assert books.get(round).reports == 1
    assert books.admit(round, [real], 6) == ["ok"]
    assert books.withdraw(round, stolen, HIGHEST) == "revoked"
    # Sequences still order the new credential's messages, and everyone else's.
    assert books.withdraw(round, real, 5) == books.withdraw(round, other, 7) == "second_report"
    assert (books.get(round).reports, books.problems()) == (2, [])
