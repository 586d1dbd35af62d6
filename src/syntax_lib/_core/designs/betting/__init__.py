"""The parts of `syntax_exact`. Each file declares one record of the design's memory, and is the only one to write it.

The guarantee rests on stakes.py alone, and that of the intervals on intervals.py. forecast.py and policy.py choose the
bets and the patients. A mistake there costs power, never the level, as long as they read settled patients only, and a
bet never falls as the outcome rises. docs/reference/methods.md states the guarantee.
"""
