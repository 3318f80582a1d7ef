"""A study with two budgets and every kind of question. Its last two models have nobody in common."""

import tomllib

from tglm_dist.study.study import Study

BRANCHING = Study.model_validate(
    tomllib.loads("""
name = "branching"
privacy = { epsilon = 4.0, sensitive_epsilon = 1.0 }
payment = { currency = "USD", min = 1, max = 2 }
summaries = {}
scales.often = { levels = ["never", "some", "most"], values = [0, 1, 2] }
questions = [
  { name = "age", min = 10, max = 90, whole = true },
  { name = "too_young", end_if = "age < 18", text = "Thank you." },
  { name = "region", levels = ["north", "south"], optional = true },
  { name = "arm", levels = ["facts", "story"], assigned = [1, 3] },
  { name = "leaflet", note = true, text = "Please read this." },
  { name = "drinks", levels = ["no", "yes"], optional = true, sensitive = true },
  { name = "units", min = 0, max = 50, show_if = 'drinks == "yes"' },
  { name = "why", levels = ["stress", "none"], multiple = true, exclusive = ["none"], show_if = "units > 0" },
  { name = "mood", scale = "often", items = ["low", "calm"] },
  { name = "distress", sum = ["mood"], reversed = ["calm"], sensitive = true },
]
models = [
  { family = "linear", formula = "units ~ arm + age + why[stress]", focus = ["arm"] },
  { name = "north", family = "linear", formula = "distress ~ age", subset = 'region == "north"' },
  { name = "south", family = "linear", formula = "age ~ arm", subset = 'region == "south"' },
]""")
)
