"""`histogram`: has the distribution of a series changed, at any of several time scales?

After Beigi, Chang, Ebadollahi and Verma, "Anomaly detection in information streams without prior domain
knowledge" (2011), whose equations are cited.
"""
