"""Models of the kinds that journals print. Each name that is not a state is a parameter."""

import re

from predprey import Ledger, Model

LOGISTIC = "r*x*(1 - x/K)"
HOLLING = "a*x*y/(1 + h*x)"
REFUGE = "a*(1 - m)*x*y/(1 + b*(1 - m)*x + g*y)"
HERD = "a*sqrt(x)*y/(1 + h*sqrt(x))"
RATES = {
    "Holling II": [f"{LOGISTIC} - {HOLLING}", f"e*{HOLLING} - d*y"],
    "chain": [
        f"{LOGISTIC} - a*x*y/(b1 + x)",
        "e*x*y/(b2 + x) - d*y - c*y*z/(b3 + y)",
        "f*y*z/(b3 + y) - m*z",
    ],
    "omnivory": [
        f"{LOGISTIC} - a*x*y - b*x*z/(1 + x)",
        "e*a*x*y - d*y - c*y*z",
        "f*c*y*z + g*b*x*z/(1 + x) - m*z",
    ],
    "two prey": [
        f"{LOGISTIC} - a*x*z/(1 + h*x)",
        "s*y*(1 - y/L) - b*y*z/(1 + g*y)",
        "z*(e*a*x/(1 + h*x) + f*b*y/(1 + g*y) - d)",
    ],
    "Leslie-Gower": [f"{LOGISTIC} - a*x*y/(b + x)", "s*y*(1 - y/(h*x))"],
    "fear and refuge": [f"r*x/(1 + k*y) - s*x - c*x^2 - {REFUGE}", f"e*{REFUGE} - d*y"],
    "fear of crowding": [f"{LOGISTIC}/(1 + k*y) - {HOLLING}", f"e*{HOLLING} - d*y"],
    "ratio": [f"{LOGISTIC} - a*x*y/(m*y + x)", "f*x*y/(m*y + x) - d*y"],
    "delayed ratio": [
        f"{LOGISTIC} - a*x*y/(m*y + x)",
        "y*(f*x(t - tau)/(m*y(t - tau) + x(t - tau)) - d)",
    ],
    "Allee, cooperation": [f"{LOGISTIC}*(x - m) - (a + c*y)*x*y", "e*(a + c*y)*x*y - d*y"],
    "weak Allee": [f"{LOGISTIC}*x/(m + x) - a*x*y", "e*a*x*y^2/(g + y) - d*y"],
    "group defence": [
        f"{LOGISTIC} - a*x*y/(1 + b*x + x^2)",
        "e*(x + f)*y/(1 + b*x + x^2) - d*y - c*y^2",
    ],
    "stages": [
        "b*y - (d1 + m)*x",
        "m*x - d2*y - c*y^2 - a*y*w/(1 + h*y)",
        "e*a*y*w/(1 + h*y) - (n + d3)*z",
        "n*z - d4*w",
    ],
    "eco-epidemic": [
        "r*x*(1 - (x + y)/K) - b*x*y - a*x*z/(m + x) + g*y",
        "b*x*y - f*y*z/(m + y) - (c + g)*y",
        "e1*x*z/(m + x) + e2*y*z/(m + y) - d*z",
    ],
    "herd": [f"{LOGISTIC} - {HERD}", f"e*{HERD} - d*y"],
    "power": [f"{LOGISTIC} - c*x^p*y", "e*c*x^p*y - d*y"],
    "Ivlev": [f"{LOGISTIC} - a*y*(1 - exp(-c*x))", "e*y*(1 - exp(-c*x)) - d*y"],
    "Gompertz": ["r*x*log(K/x) - a*x*y", "e*x*y - d*y"],
    "gestation": [
        f"{LOGISTIC} - {HOLLING}",
        "e*exp(-d*tau)*x(t - tau)*y(t - tau)/(1 + h*x(t - tau)) - d*y - b*y*z",
        "c*y(t - s)*z(t - s) - m*z",
    ],
    "delayed crowding": ["x*(r*(1 - x(t - tau)/K) - a/(1 + m*x) - c*y)", "y*(b*x - d)"],
    "maturation": ["b*exp(-g*tau)*x(t - tau) - c*x^2 - a*x*y", "e*x*y - d*y"],
    "SIRS": [
        "A - b*x*y/(x + y + z) - m*x + s*z",
        "b*x*y/(x + y + z) - (m + g + d)*y",
        "g*y - (m + s)*z",
    ],
    "delayed SIRS": [
        "A - b*x*y - m*x + s*z",
        "b*x(t - tau)*y(t - tau) - (m + g)*y",
        "g*y - (m + s)*z",
    ],
    "cascade": ["x*(r - x)", "a*x - m*y", "b*x + c*y - d*z", "w*(s - w - e*z)"],
}


def model(*rates):
    """The model in x, y, z and w, with distinct values below 1 for its parameters."""
    names = set(re.findall(r"[A-Za-z]\w*", " ".join(rates))) - {*"xyzwt", "exp", "sqrt", "log"}
    values = {name: (6 + i) / 20 for i, name in enumerate(sorted(names))}
    return Model(dict(zip("xyzw", rates, strict=False)), values)


def judged(name, claim, given=(), point=None):
    """The finding on a claim about one of the models, for all parameters."""
    ledger = Ledger("test")
    ledger.about(model(*RATES[name]), points={"E": point} if point else {})
    return ledger.claim("1", "", claim, given=given).finding
