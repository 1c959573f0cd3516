"""Local risk minimisation of defaultable bonds and options on them.

Lotz (1998), "Locally minimizing the credit risk". Theorems and sections are numbered as there.
"""
