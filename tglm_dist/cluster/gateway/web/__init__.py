"""The web door: the respondent's page and its calls, over HTTP."""
