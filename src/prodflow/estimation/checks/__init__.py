"""Tests of the assumptions behind an estimate, from restrictions that the estimate does not use."""
