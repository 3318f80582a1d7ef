"""A payment from docs/payments.md alone. It takes the documents as JSON, and imports nothing of ours."""

import hmac
import math
from decimal import Decimal
from functools import cache

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy.special import roots_legendre

FUNCTIONS = {"log": math.log, "log1p": math.log1p, "sqrt": math.sqrt, None: lambda value: value}
MEANS = {
    "linear": lambda eta: eta,
    "logistic": lambda eta: 1 / (1 + math.exp(-max(eta, -700))),
    "poisson": lambda eta: math.exp(min(eta, 100)),
}


def clip(value, low, high):
    return min(max(value, low), high)


def limits(question):
    return (0, 1) if question.get("levels") else (question["min"], question["max"])


def paying_model(study):
    if "models" in study:
        return study["questions"], study["models"][0]["family"], study["models"][0]["compiled"]
    regressors = []
    for feature in study["features"]:
        name = feature["name"]
        for level in feature["levels"][1:] if feature["levels"] else [None]:
            factors = [{"question": name, "level": level}]
            regressors.append({"name": name if level is None else f"{name}[{level}]", "factors": factors})
    response = {"question": study["response"]["name"]}
    model = {"response": response, "intercept": study["intercept"], "regressors": regressors, "offset": None}
    return [study["response"], *study["features"]], study["family"], model


def factor(keys, answers):
    """Its value, and its bounds."""
    question, answer = answers[keys["question"]]
    if keys.get("level") is not None:
        return float(question["levels"][int(answer)] == keys["level"]), 0, 1
    f, power, (low, high) = FUNCTIONS[keys.get("function")], keys.get("power", 1), limits(question)
    ends = [f(low) ** power, f(high) ** power] + [0] * (f(low) < 0 < f(high))
    return f(clip(answer, low, high)) ** power, min(ends), max(ends)


def features(model, answers):
    """The name, x and z of each."""
    found = [("intercept", 1, 1)] * model["intercept"]
    for regressor in model["regressors"]:
        x = low = high = 1
        for keys in regressor["factors"]:
            value, *bounds = factor(keys, answers)
            corners = [one * other for one in (low, high) for other in bounds]
            x, low, high = x * value, min(corners), max(corners)
        numeric = any(keys.get("level") is None for keys in regressor["factors"])
        shift = (low + high) / 2 if model["intercept"] and numeric else 0
        found.append((regressor["name"], x, (x - shift) / max(high - shift, shift - low)))
    return found


def predictions(family, model, answers, prior, other_group):
    y, y_low, y_high = factor(model["response"], answers)
    offset = factor(model["offset"], answers)[0] if model["offset"] else 0
    columns = features(model, answers)
    centre, peer = (
        sum(x * theta[name] for name, x, _ in columns) + offset
        for theta in (prior["coefficients"], other_group)
    )
    z, covariance = [each for _, _, each in columns], prior["scaled_covariance"]
    variance = sum(z[i] * covariance[i][j] * z[j] for i in range(len(z)) for j in range(len(z)))
    unit = math.sqrt(prior["dispersion"])
    sd = max(math.sqrt(max(variance, 0)), 1e-9 * unit)

    mu, floor, ceiling = MEANS[family], y_low, y_high
    if family != "linear":
        floor, ceiling = (-12, 12) if family == "logistic" else (math.log(max(y_low, 1e-6)), math.log(y_high))
    middle, half = clip(centre, floor, ceiling), prior.get("window", 2) * max(sd, 0.1 * unit)
    low, high = max(middle - half, floor), min(middle + half, ceiling)
    p = (mu(clip(peer, low, high)) - mu(low)) / (mu(high) - mu(low))

    usual, mean = prior["dispersion"] * prior.get("overdispersion", 1), mu(middle)
    v = {"linear": 1, "logistic": mean * (1 - mean), "poisson": mean}[family]
    phi = usual * math.sqrt(1 + prior.get("tail", 0) * (y - mean) ** 2 / (usual * v + (v * sd) ** 2))
    if family == "linear":
        return p, linear_q(y, centre, sd, phi, low, high)
    return p, curved_q(family, y, centre, sd, phi, low, high)


def linear_q(y, centre, sd, phi, low, high):
    s = sd**2 / phi
    m, t = centre + (y - centre) * s / (1 + s), sd / math.sqrt(1 + s)

    def excess(a):
        u = (m - a) / t
        return t * (u * math.erfc(-u / math.sqrt(2)) / 2 + math.exp(-u * u / 2) / math.sqrt(2 * math.pi))

    return (excess(low) - excess(high)) / (high - low)


@cache
def nodes(count):
    return [(float(t + 1) / 2, float(w) / 2) for t, w in zip(*roots_legendre(count), strict=True)]


def curved_q(family, y, centre, sd, phi, low, high):
    mu, s = MEANS[family], sd**2 / phi
    if family == "logistic":
        peak = min(max(centre + s * (y - 1), 0), centre + s * y)
    else:
        target = math.log(s) + s * y + centre
        u = min(target, math.log(max(target, 1)))
        for _ in range(5):
            u -= (math.exp(u) + u - target) / (math.exp(u) + 1)
        peak = u - math.log(s)

    def gain(h):
        if family == "logistic":
            after, before = (max(math.log(1 + math.exp(min(eta, 40))), eta) for eta in (peak + h, peak))
            return after - before
        lift = max(-100 - peak, 0)
        return mu(peak + lift) * math.expm1(min(h - lift, 300))

    def log_density(h):
        return h * (y / phi - (peak - centre) / sd**2 - h / (2 * sd**2)) - gain(h) / phi

    def reach(h):
        for k in (16, 8, 4, 2, 1, 1 / 2, 1 / 4, 1 / 8):
            if log_density(h * 2**-k) < -14:
                h *= 2**-k
        return h

    count = next((12 * times for times in (1, 2, 4, 8) if sd <= 2.37 * times), 192)

    def integral(a, b, f=lambda h: 1):
        steps = [(a + (b - a) * t, w) for t, w in nodes(count)]
        return (b - a) * sum(w * f(h) * math.exp(log_density(h)) for h, w in steps)

    first, last = reach(-sd * math.sqrt(32)), reach(sd * math.sqrt(32))
    start, stop = clip(low - peak, first, last), clip(high - peak, first, last)
    below, inside, above = integral(first, start), integral(start, stop), integral(stop, last)
    moment = integral(start, stop, lambda h: mu(peak + h))
    return ((moment - mu(low) * inside) / (mu(high) - mu(low)) + above) / (below + inside + above)


def pay(study, prior, group_coefficients, row, group, true=None, draw=None):
    """What a report of the test vectors has. A decline is None in the row."""
    questions, family, model = paying_model(study)
    answers = {question["name"]: (question, answer) for question, answer in zip(questions, row, strict=True)}
    least, most = (int(Decimal(study["payment"][key]) * 10**6) for key in ("min", "max"))
    stake, off = 0, False
    if checks := study.get("checks"):
        stake = 9 * (most - least) // 10 if checks["stake"] is None else int(Decimal(checks["stake"]) * 10**6)
    if true is not None:
        question, answer = answers[model["response"]["question"]]
        low, high = limits(question)
        true, tolerance = clip(true, low, high), checks["tolerance"]
        if tolerance is None:
            tolerance = min(0.05 * abs(true), 0.02 * (high - low))
        off = answer is None or abs(clip(answer, low, high) - true) > tolerance + 1e-12 * abs(true)

    used = [model["response"], model["offset"], *(f for each in model["regressors"] for f in each["factors"])]
    used += [{"question": name} for name in answers if name.casefold() == study.get("weights", "").casefold()]
    p, q, earned = None, None, least
    if all(answers[keys["question"]][1] is not None for keys in used if keys):
        p, q = predictions(family, model, answers, prior, group_coefficients[1 - group])
        earned = round(clip(most - (most - least - stake) * (p - 2 * p * q + q * q), least, most))
    amount = earned = max(earned - stake * off, least)
    if epsilon := study["payment"].get("lottery"):
        f = 1 / (1 + math.exp(epsilon))
        amount = most if draw < f + (1 - 2 * f) * (earned - least) / (most - least) else least
    return {"p": p, "q": q, "off": off, "earned": earned, "amount": amount}


def rounding_draw(group_key, agent):
    key = hmac.digest(bytes.fromhex(group_key), b"tglm/v1/key/rounding\0" + bytes(24), "sha256")
    block = Cipher(algorithms.AES(key), modes.CTR(agent.to_bytes(16))).encryptor().update(bytes(16))
    return (int.from_bytes(block) >> 75) / 2**53


def rounded(earned, draw, unit, least, most):
    below, above = max(earned // unit * unit, least), min(earned // unit * unit + unit, most)
    return above if draw * (above - below) < earned - below else below
