"""What `tglm host` accepts, writes and leaves alone, in folders of the tests' own."""

import sys

import pytest

from tests.rig.cluster import tglm
from tests.rig.studies import make_study
from tests.rig.web import Door
from tglm_dist.cluster.hosting.folder import Folder
from tglm_dist.cluster.hosting.public import configuration, setup
from tglm_dist.cluster.hosting.public.site import Site
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.lab.throwaway import make_folder
from tglm_dist.workflows.hosting import first_link, trial

SITE = Site.checked("study.example.org")


@pytest.mark.parametrize(
    ("typed", "name"),
    [("https://Study.Example.org/", "study.example.org"), ("bücher.example.", "xn--bcher-kva.example")],
)
def test_a_name_is_read_as_people_type_it(typed, name):
    assert Site.checked(typed).settings().web_url == f"https://{name}"


@pytest.mark.parametrize(
    "name",
    ["", "server", "192.0.2.1", "a.org:8443", "a.org/path", "http://a.org", "*.a.org", "a..org", "a.org {\n"],
)
def test_what_is_not_a_domain_name_is_refused(name):
    with pytest.raises(InputError, match="domain name"):
        Site.checked(name)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"name": "a" * 50 + ".org"}, "at most 54"),
        ({"email": "a@example.org\n}"}, "--email"),
        ({"email": "{$HOME}@example.org"}, "--email"),
        ({"authority": "http://ca.example.org/dir"}, "--acme"),
        ({"authority": "https://ca.example.org/dir }"}, "--acme"),
    ],
)
def test_nothing_else_reaches_the_caddyfile(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Site.checked(**{"name": "study.example.org"} | options)


def test_with_a_proxy_of_ones_own_none_is_written():
    ours, theirs = (site.files("127.0.0.1:1", "/bin/caddy") for site in (SITE, Site.checked(SITE.name, None)))
    assert {path.name for path in ours.keys() - theirs.keys()} == {"Caddyfile", "tglm-proxy.service"}


def test_a_file_is_replaced_only_while_it_is_as_we_wrote_it(tmp_path):
    path = tmp_path / "new/tglm.service"
    assert configuration.is_due(path, "one\n")
    configuration.write(path, "one\n")
    assert (path.stat().st_mode & 0o777, path.read_text().splitlines()[1:]) == (0o644, ["one"])
    assert not configuration.is_due(path, "one\n") and configuration.is_due(path, "two\n")
    for theirs in (path.read_bytes() + b"more\n", b"their own\n", b"", b"\xff"):
        path.write_bytes(theirs)
        with pytest.raises(InputError, match=r"someone else.*systemctl edit tglm\.service"):
            configuration.is_due(path, "one\n")
    path.write_text("one\n")
    assert not configuration.is_due(path, "one\n")


def test_a_masked_unit_stays_masked(tmp_path):
    (tmp_path / "tglm.service").symlink_to("/dev/null")
    with pytest.raises(InputError, match="someone else"):
        configuration.is_due(tmp_path / "tglm.service", "one\n")


def test_a_cluster_that_is_there_is_used_or_refused_but_never_edited(tmp_path):
    assert setup.existing_settings(tmp_path, SITE) is None
    ours = Folder.create(tmp_path / "ours", SITE.settings().model_copy(update={"shards": 6})).path
    assert setup.existing_settings(ours, SITE).shards == 6
    with pytest.raises(InputError, match=r'set web_address = "https://new\.example\.org" in'):
        setup.existing_settings(ours, Site.checked("new.example.org"))
    with pytest.raises(InputError, match=r'and web_proxies = "127\.0\.0\.1"'):
        setup.existing_settings(make_folder(tmp_path / "local"), SITE)
    with pytest.raises(InputError, match=r"no settings\.toml"):
        setup.existing_settings(tmp_path, SITE)


def test_an_installation_that_the_service_would_not_run_is_refused():
    assert sys.prefix != str(setup.INSTALLATION)
    assert "deploy/install" in tglm("host", "study.example.org", succeeds=False).stderr


def test_the_first_link_is_the_same_each_time_and_opens_no_second_round(cluster):
    operator, study = cluster.operator, make_study()
    link = first_link(operator, study)
    assert Door(cluster.folder.settings.web_url).credential(link) and first_link(operator, study) == link
    with pytest.raises(RefusedError, match="a different study"):
        first_link(operator, study.model_copy(update={"title": "Another"}))
    operator.cancel_round(study.name)
    assert first_link(operator, study) is None and operator.study(study.name).rounds == 1
    # A cluster that is in use gets no trial.
    assert first_link(operator, None) is None
    assert trial().name not in [each.name for each in operator.studies()]
