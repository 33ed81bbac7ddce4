"""Maps, seasonal models and pulsed ones whose answers are known."""

from predprey import Model

RICKER = Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 2.3}, {"x": 0.5})
LOGISTIC = Model({"x(n+1)": "r*x*(1 - x)"}, {"r": 3.2}, {"x": 0.3})
# The model of Beddington, Free and Lawton.
HOST_PARASITOID = Model(
    {"H(t+1)": "H(t)*exp(r*(1 - H(t)/K) - a*P(t))", "P(t+1)": "H(t)*(1 - exp(-a*P(t)))"},
    {"r": 0.5, "K": 10, "a": 0.2},
    {"H": 7, "P": 2},
)
EULER = Model(
    {"x(n+1)": "x + h*(r*x*(1 - x) - b*x*y)", "y(n+1)": "y + h*y*(b*x - d)"},
    {"h": 1, "r": 2, "b": 0.6, "d": 0.5},
    {"x": 0.8, "y": 0.5},
)
HENON = Model(
    {"x(n+1)": "1 - a*x^2 + y", "y(n+1)": "b*x"},
    {"a": 1.4, "b": 0.3},
    {"x": 0, "y": 0},
    signed=["x", "y"],
)
SEASONAL_CAPACITY = Model(
    {"x": "x*(1 - x/(K*(1 + e*sin(2*pi*t/T)))) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"},
    {"K": 2.9, "e": 0.1, "T": 8},
    {"x": 1, "y": 1.2},
)
SEASONAL_SEIR = Model(
    {
        "S": "m*(1 - S) - b*(1 + e*cos(2*pi*t))*S*I",
        "E": "b*(1 + e*cos(2*pi*t))*S*I - (s + m)*E",
        "I": "s*E - (g + m)*I",
    },
    {"b": 4.2, "e": 0.9, "s": 4, "g": 4, "m": 0.02},
    {"S": 0.99, "E": 0, "I": 0.01},
)
PEST_CONTROL = Model(
    {"x": "x*(r - x - a*y)", "y": "y*(c*x - d)"},
    {"r": 1, "a": 1, "c": 0.5, "d": 0.3, "p1": 0.2, "p2": 0.1, "mu": 1, "T": 2},
    {"x": 0.5, "y": 0.5},
    pulses={"every": "T", "x": "(1 - p1)*x", "y": "(1 - p2)*y + mu"},
)
# Its period map is Beverton and Holt's, so all of it has a closed form.
PULSED_HARVEST = Model(
    {"x": "r*x*(1 - x)"},
    {"r": 1, "p": 0.4, "T": 1},
    {"x": 0.1},
    pulses={"every": "T", "x": "(1 - p)*x"},
)
