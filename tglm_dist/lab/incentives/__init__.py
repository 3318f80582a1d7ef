"""The incentive audit: does the truth pay, and does taking part pay at all?"""
