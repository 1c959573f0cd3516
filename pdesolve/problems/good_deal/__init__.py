"""Options whose writer may default, and their good-deal bounds.

Murgoci (2006), "Pricing vulnerable options and good deal bounds. A structural model".
"""
