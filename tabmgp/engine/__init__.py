"""From a predictive rule, arrays and settings to draws. Algorithm 1 is in martingale.py."""
