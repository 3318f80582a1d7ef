"""The incentive audit: does the truth pay best, and does taking part pay at all?"""
