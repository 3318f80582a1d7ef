"""Turning a questionnaire from Qualtrics, REDCap or ODK into a study file."""
