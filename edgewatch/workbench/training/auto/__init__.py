"""`edgewatch train auto` tries the methods that suit a recording, and keeps the best.

`folds` holds some of the good data out and plants faults in it. `comparison` judges each method on that, and
`text` says how they did.
"""
