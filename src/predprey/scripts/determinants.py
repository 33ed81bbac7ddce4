"""Determinants and adjugates in a script, without the simplification that sympy's own attempt."""

from predprey.scripts.sheet import Sheet

_LAPLACE = '''
def laplace(matrix):
    """The determinant by Laplace's expansion. Sympy's own simplifies it, which can take minutes."""
    minors = (laplace(matrix.minor_submatrix(0, column)) for column in range(matrix.cols))
    terms = ((-1)**column * matrix[0, column] * minor for column, minor in enumerate(minors))
    return Add(*terms) if matrix.rows else Integer(1)
'''
_COFACTORS = '''
def cofactors(matrix):
    """The adjugate, which is the transposed matrix of the cofactors."""
    return Matrix(*matrix.shape, lambda row, column:
                  (-1)**(row + column) * laplace(matrix.minor_submatrix(column, row)))
'''


def determinant_code(sheet: Sheet, matrix: str) -> str:
    """Return the code for the determinant of a matrix, which is given as code."""
    sheet.function(_LAPLACE)
    return f"laplace({matrix})"


def adjugate_code(sheet: Sheet, matrix: str) -> str:
    """Return the code for the adjugate of a matrix, which is given as code."""
    sheet.function(_LAPLACE)
    sheet.function(_COFACTORS)
    return f"cofactors({matrix})"
