"""From a reading and a fit to what an engineer asked for: design values, their tables and the HTML report.

Only ``page`` and ``figures`` import the template and plotting libraries, which keeps ``bsjax fit`` light.
"""
