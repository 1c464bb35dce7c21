"""`novelty`: a box model that learns as it goes. Has a series left the ranges that it is known to keep?"""
