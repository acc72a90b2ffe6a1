"""The steps and checks that `clean` applies, and the ledger that they write to."""
