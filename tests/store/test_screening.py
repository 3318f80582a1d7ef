"""A study that screens gives each respondent one try."""

from tests.rig.experiments import write_experiment
from tests.store.books import KEY
from tglm_dist.store import agents, studies
from tglm_dist.study.pictures import in_hand
from tglm_dist.study.study_file import load_study


def test_withdrawing_a_report_is_final_unless_it_may_be_a_strangers(books, tmp_path):
    study = load_study(write_experiment(tmp_path))
    books.write(studies.create, study, list(in_hand(study.pictures).values()))
    round, (person, unsent, robbed) = books.open(study.name), books.invite(3)
    books.admit(round, [person, robbed])
    owner = books.write(agents.reissue, KEY, robbed.label)
    everyone = [person, unsent, owner]
    assert [books.withdraw(round, each, 2) for each in everyone] == ["ok"] * 3
    assert books.withdraw(round, person, 2**63 - 1) == "ok"
    assert books.admit(round, everyone, 3) == ["withdrawn_for_good", "ok", "ok"]
    assert books.admit(round, [person], 2**63 - 1) == ["withdrawn_for_good"]
