"""Write the script by which a reader can check a verdict with sympy, mpmath, numpy and scipy alone.

A method that reaches a verdict gives its `Finding` a `work`: a function that writes the steps on a
`Sheet`. It is called only when a script is wanted, so a search pays nothing for it.
"""
