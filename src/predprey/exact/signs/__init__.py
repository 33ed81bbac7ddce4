"""Find the form that makes a sign plain, and write it as lines of a script.

A formula is *plainly* positive if one can see it: it is built from positive symbols and squares by
sums, products and quotients. Each hypothesis h > 0 gives one more positive symbol, its *slack*,
which stands for h. A proof is then an identity between the formula and a plain form.

`facts` reads the statements, and `functions` deals with roots, exp, log, Min and Max. `search`
splits a question into cases and uses its `equations`. `forms` finds the plain forms, by changes of
variable (`frames`) or a linear programme (`combinations`), and `numeric` counts roots. The result
is made of the steps in `proofs`, which `writing` turns into code. `showing` is the way in.
"""
