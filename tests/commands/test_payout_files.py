"""The files for payment services. Their columns and limits are those in docs/payouts.md."""

import csv
from decimal import Decimal

import pytest

from tglm_dist import InputError
from tglm_dist.client.statuses import Payout, PayoutBatch
from tglm_dist.workflows.figures import about
from tglm_dist.workflows.payout_files import SERVICES, write_for

# The longest that there can be.
FIRST_ID = 2**53 - 10**5


def batch(*owed):
    payouts = [
        Payout(
            agent_id=id, label=label, currency=name, minor_units=units, reference=f"0123456789ab-{id}-{name}"
        )
        for id, (label, name, units) in enumerate(owed, FIRST_ID)
    ]
    return PayoutBatch(batch=7, confirmed=False, from_backup=False, payouts=payouts)


def write(service, folder, owed, mark="."):
    write_for(SERVICES[service], folder / "out.csv", owed.batch, owed.payouts, mark)
    return {path.name: list(csv.reader(path.read_text().splitlines())) for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("service", "label", "limit"), [("prolific", "{:024x}", 200), ("paypal", "p{}@example.org", 5000)]
)
def test_a_file_is_split_just_past_the_limit_and_each_person_is_in_one(tmp_path, service, label, limit):
    owed = [(label.format(n), "USD", 101 + n) for n in range(limit + 1)]
    for folder in ("full", "over"):
        (tmp_path / folder).mkdir()
    assert list(write(service, tmp_path / "full", batch(*owed[:-1]))) == ["out.csv"]
    files = write(service, tmp_path / "over", batch(*owed))
    assert {name: len(rows) for name, rows in files.items()} == {"out-1of2.csv": limit, "out-2of2.csv": 1}
    written = [row[:2] for name in sorted(files) for row in files[name]]
    assert written == [[label, f"{units // 100}.{units % 100:02}"] for label, _, units in owed]
    assert write(service, tmp_path / "over", batch(*owed)) == files
    assert all(path.stat().st_mode & 0o077 == 0 for path in (tmp_path / "over").iterdir())


def test_paypal_gets_a_file_for_each_currency_and_what_it_cannot_pay_is_kept(tmp_path):
    payable = [("o'neil+x@example.org", "EUR", 123450), ("a@b.jp", "JPY", 500), ("a@b.hu", "HUF", 50000)]
    others = [
        ("c@b.hu", "HUF", 50001),
        ("agent-3", "EUR", 5),
        ("=1+1@b.org", "EUR", 5),
        ("a@b.org;x", "EUR", 5),
    ]
    files = write("paypal", tmp_path, batch(*payable, *others), ",")
    header, *rest = files.pop("out-rest.csv")
    assert files == {
        "out-EUR.csv": [["o'neil+x@example.org", "1234,50", "EUR", f"0123456789EUR{FIRST_ID}", "", "PAYPAL"]],
        "out-JPY.csv": [["a@b.jp", "500", "JPY", f"0123456789JPY{FIRST_ID + 1}", "", "PAYPAL"]],
        "out-HUF.csv": [["a@b.hu", "500", "HUF", f"0123456789HUF{FIRST_ID + 2}", "", "PAYPAL"]],
    }
    assert len(files["out-EUR.csv"][0][3]) <= 30 and '"1234,50"' in (tmp_path / "out-EUR.csv").read_text()
    assert [row[header.index("id")] for row in rest] == ["c@b.hu", "agent-3", "'=1+1@b.org", "a@b.org;x"]


@pytest.mark.parametrize(
    ("currency", "units", "sent"),
    [
        *((currency, 50000, None) for currency in ("INR", "ZAR", "KWD", "KRW", "NGN", "RUB")),
        *((currency, 50000, "500") for currency in ("HUF", "TWD")),
        *((currency, 50050, None) for currency in ("HUF", "TWD")),
        ("JPY", 500, "500"),
        ("MXN", 50000, "500.00"),
    ],
)
def test_paypal_is_sent_only_its_own_currencies_with_its_own_decimals(tmp_path, currency, units, sent):
    files = write("paypal", tmp_path, batch(("a@example.org", currency, units)))
    if sent:
        assert [(name, rows[0][1:3]) for name, rows in files.items()] == [("out.csv", [sent, currency])]
    else:
        assert [(name, rows[1][3:5]) for name, rows in files.items()] == [
            ("out-rest.csv", [currency, str(units)])
        ]


def test_prolific_gets_only_its_own_ids_and_currencies(tmp_path):
    known = "0123456789abcdef01234567"
    files = write("prolific", tmp_path, batch((known, "GBP", 3000), (known, "EUR", 1), (known[1:], "GBP", 1)))
    assert (files["out.csv"], len(files["out-rest.csv"])) == ([[known, "30.00"]], 3)
    with pytest.raises(InputError, match="holds something else"):
        write("prolific", tmp_path, batch((known, "GBP", 1)))


@pytest.mark.parametrize(
    ("amount", "currency", "shown"),
    [
        ("1234.569999", "USD", "1,234.56 USD"),
        ("2", "USD", "2.00 USD"),
        ("0", "USD", "0.00 USD"),
        ("0.004", "USD", "0.004 USD"),
        ("150.9", "JPY", "150 JPY"),
        ("1.234567", "KWD", "1.234 KWD"),
    ],
)
def test_people_see_what_a_payout_would_be(amount, currency, shown):
    assert about(Decimal(amount), currency) == shown
