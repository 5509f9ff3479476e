"""Nine promises about money, each checked through the API over random histories.

A promise compares twin accounts or checks an outcome, so none of this knows how to bill.
"""
