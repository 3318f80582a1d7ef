"""The page's cryptography in Chromium, against published vectors and Python's."""

import json
import math
from base64 import b64encode

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from google.protobuf.json_format import MessageToDict
from playwright.sync_api import Error

from tests.web.page.respondent import ROOT
from tglm_dist.protocol.credentials import read_invitation
from tglm_dist.protocol.groups import place
from tglm_dist.protocol.sealing import open_with
from tglm_dist.protocol.v1 import agent_pb2 as pb

VECTORS = json.loads((ROOT / "proto" / "test-vectors.json").read_text())
HEX = VECTORS["bytes"]
MODULES = (
    "protocol/bytes protocol/sealing protocol/hpke protocol/replies protocol/credential protocol/documents"
)

# RFC 9180, appendix A.1.1, and its first encryption.
RFC = {
    "info": "4f6465206f6e2061204772656369616e2055726e",
    "skEm": "52c4a758a802cd8b936eceea314432798d5baf2d7e9235dc084ab1b9cfa2f736",
    "skRm": "4612c550263fc8ad58375df3f557aac531d26850903e55a9f23f21d8534e8ac8",
    "pkRm": "3948cfe0ad1ddb695d780e59077195da6c56506b027329794ab02bca80815c4d",
    "enc": "37fda3567bdbd628e88668c3c8d7e97d1d1253b6d4ea6d44c150f741f1bf4431",
    "key": "4531685d41d65f03dc48f6b8302c05b0",
    "base_nonce": "56d890e5accaaf011cff4b7d",
    "pt": "4265617574792069732074727574682c20747275746820626561757479",
    "aad": "436f756e742d30",
    "ct": "f938558b5d72f1a23810b4be2ab4f84331acc02fc97babc53a52ae8218a355a96d8770ac83d07bea87e13c512a",
}

SETTING = """
const v = given.vectors, b = Object.fromEntries(Object.entries(v.bytes).map(([k, x]) => [k, fromHex(x)]));
const agent = BigInt(v.agent_id), own = new Credential(agent, BigInt(v.serial), b.secret);
const digest = await sha256(utf8(v.terms));
"""


@pytest.fixture
def with_vectors(run):
    return lambda body, **given: run(
        f"{MODULES} client/checking", SETTING + body, given | {"vectors": VECTORS}
    )


def base64(data):
    return b64encode(data).decode()


def test_hpke_gives_the_values_of_rfc_9180(run):
    body = """
    const v = Object.fromEntries(Object.entries(given).map(([name, hex]) => [name, fromHex(hex)]));
    const [ephemeral, recipient] = [await keyPair(v.skEm), await keyPair(v.skRm)];
    const {key, nonce} = await setUp(ephemeral, v.pkRm, v.info);
    const found = {
      enc: ephemeral.publicKey, pkRm: recipient.publicKey, key, base_nonce: nonce,
      ct: await gcm("encrypt", key, nonce, v.aad, v.pt),
      pt: await openWith(recipient, v.info, join(v.enc, v.ct), v.aad),
    };
    return Object.fromEntries(Object.entries(found).map(([name, bytes]) => [name, toHex(bytes)]));"""
    assert run(MODULES, body, RFC) == {
        name: RFC[name] for name in ("enc", "pkRm", "key", "base_nonce", "ct", "pt")
    }


def test_nothing_is_sealed_to_a_key_of_low_order(run):
    with pytest.raises(Error, match="OperationError"):
        run(MODULES, "return sealTo(new Uint8Array(32), EMPTY, EMPTY)")


def test_the_library_agrees_and_verifies_as_webcrypto_does(run):
    key = Ed25519PrivateKey.generate()
    given = RFC | {"key": key.public_key().public_bytes_raw().hex(), "signed": key.sign(b"terms").hex()}
    body = """
    const [library, curves] = [await import("/vendor/noble.js"), await import("/protocol/curves.js")];
    const v = Object.fromEntries(Object.entries(given).map(([name, hex]) => [name, fromHex(hex)]));
    return [
      toHex(library.agree(v.skEm, v.pkRm)) === toHex(await curves.agree(v.skRm, v.enc)),
      library.verify(v.signed, utf8("terms"), v.key),
      library.verify(v.signed, utf8("other terms"), v.key),
      library.verify(new Uint8Array(64).fill(255), utf8("terms"), v.key),
    ];"""
    assert run(MODULES, body, given) == [True, True, False, False]
    with pytest.raises(Error, match="invalid"):
        run("vendor/noble", "agree(new Uint8Array(32).fill(1), new Uint8Array(32))")


def test_every_mac_and_key_is_that_of_the_protocols_vectors(with_vectors):
    account = pb.GetAccountResponse.FromString(bytes.fromhex(HEX["account_reply"]))
    found = with_vectors(
        """
        const invited = new Credential(agent, 0n, b.code), pair = await keyPair(b.enrolment_private_key);
        const nonceMac = (tag) => own.mac("nonce", 0, 0, join(tag, b.nonce));
        const replyMac = (tag, method, reply) => own.mac("reply", 0, 0, join(tag, covered(method, reply)));
        const found = {
          enrolment_public_key: pair.publicKey,
          enrol_mac: await invited.mac("enrol", 0, 0, pair.publicKey),
          enrolled_mac: await invited.mac("enrolled", 0, 0, b.sealed_secret),
          secret: await openWith(pair, context("secret", agent), b.sealed_secret),
          report_plaintext: float64s(v.row),
          report_info: join(context("report", agent, v.round_id, v.sequence), digest),
          report_mac: await own.mac("report", v.round_id, v.sequence, join(digest, b.sealed_report)),
          accepted_mac: await own.mac("accepted", 0, 0, b.report_mac),
          withdraw_mac: await own.mac("withdraw", v.round_id, v.sequence + 1),
          receipt_mac: await own.mac("receipt", v.round_id),
          account_mac: await own.mac("account"),
          watch_mac: await own.mac("watch"),
          agent_key: await derive(b.secret, "agent"),
          withdraw_nonce_mac: await nonceMac(b.withdraw_mac),
          account_nonce_mac: await nonceMac(b.account_mac),
          withdraw_reply_mac: await replyMac(b.withdraw_nonce_mac, "Withdraw", {outcome: "OUTCOME_OK"}),
          account_reply_mac: await replyMac(b.account_nonce_mac, "GetAccount", given.account),
        };
        return Object.fromEntries(Object.entries(found).map(([name, bytes]) => [name, toHex(bytes)]));""",
        account=MessageToDict(account, always_print_fields_with_no_presence=True),
    )
    assert found.pop("account_reply_mac") == account.reply_mac.hex()
    assert found == {name: HEX[name] for name in found}


def test_the_receipt_and_the_attested_answers_open(with_vectors):
    body = """
    const {amount, group} = await own.openReceipt(v.round_id, toBase64(b.sealed_receipt));
    return [Number(amount), group, await own.openAttested(toBase64(b.sealed_attested))];"""
    assert with_vectors(body) == [VECTORS["amount"], VECTORS["group"], VECTORS["attested"]]
    with pytest.raises(Error, match="forged"):
        with_vectors("await own.openReceipt(v.round_id + 1, toBase64(b.sealed_receipt))")


def test_python_opens_a_report_sealed_under_signed_terms_and_altered_terms_are_refused(with_vectors):
    def seal(terms):
        signed = {
            "payload": base64(terms.encode()),
            "signature": base64(bytes.fromhex(HEX["terms_signature"])),
        }
        body = """
        const reply = {state: "ROUND_STATE_COLLECTING", terms: given.signed};
        const round = await readRound(fromHex(given.key), reply);
        return toHex(await own.sealReport(round, [3, -(0 / 0), 1], v.sequence));"""
        return with_vectors(body, key=read_invitation(VECTORS["invitation"]).signing_key.hex(), signed=signed)

    key = X25519PrivateKey.from_private_bytes(bytes.fromhex(HEX["round_private_key"]))
    one, other = seal(VECTORS["terms"]), seal(VECTORS["terms"])
    assert one[:64] != other[:64]
    opened = open_with(key, bytes.fromhex(one), bytes.fromhex(HEX["report_info"]))
    assert opened == np.array([3, math.nan, 1], "<f8").tobytes()
    with pytest.raises(Error, match="forged"):
        seal(VECTORS["terms"].replace('"epsilon":1.0', '"epsilon":0.1'))


def test_a_group_passes_only_if_the_committed_key_gives_it(with_vectors):
    body = """
    const round = {terms: {group_commitment: v.bytes.group_commitment}};
    return Promise.all(given.claims.map(([key, agent, group]) =>
      isOwnGroup(round, {group_key: key}, {agent: BigInt(agent), receipt: {group}})));"""
    keys = [HEX["group_key"], "00" * 32, None]
    claims = [(key, agent, group) for key in keys for agent in range(1, 9) for group in (0, 1)]
    assert with_vectors(body, claims=[list(claim) for claim in claims]) == [
        key == keys[0] and place(bytes.fromhex(key), agent) % 2 == group for key, agent, group in claims
    ]


def test_the_page_numbers_outcomes_and_states_as_the_proto_does(run):
    outcomes, states = run(MODULES, "return [OUTCOMES, STATES]")
    assert {f"OUTCOME_{name.upper()}": at for at, name in enumerate(outcomes)} == dict(pb.Outcome.items())
    assert {f"ROUND_STATE_{name.upper()}": at for at, name in enumerate(states)} == dict(
        pb.RoundState.items()
    )


def test_a_receipts_draw_and_spot_check_are_those_of_the_vectors_and_only_for_their_own_round(with_vectors):
    body = """
    const more = v.lottery_and_checks, terms = {lottery_key: more.lottery_key};
    const receipt = await own.openReceipt(v.round_id, toBase64(fromHex(more.bytes.sealed_receipt)));
    const paid = {agent, receipt, truthKey: await own.truthKey(v.round_id, b.sealed_report)};
    const round = {id: v.round_id + given.later, terms, study: {payment: {lottery: 1}, checks: {}}};
    return {draw: await drawOf(round, paid), ...await spotCheck(round, paid)};"""
    more = VECTORS["lottery_and_checks"]
    same = {key: more[key] for key in ("draw", "sampled", "checked")}
    assert with_vectors(body, later=0) == same | {"found": "foundOff", "truth": more["true_answer"]}
    other = with_vectors(body, later=1)
    assert math.isnan(other["draw"]) and math.isnan(other["truth"])
