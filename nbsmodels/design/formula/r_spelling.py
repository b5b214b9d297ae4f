"""What R users write inside a term, turned into the Python that means the same."""

import ast
import re

from nbsmodels.design.formula.syntax import QUOTED_NAME, STRING
from nbsmodels.design.formula.transforms import LOGIC

CONSTANTS = {"TRUE": True, "FALSE": False}
FUNCTIONS = ("factor", "c")

_DOTTED = {"as.factor": "factor", "Boundary.knots": "boundary_knots"}
_DOTTED_NAME = re.compile(
    rf"{QUOTED_NAME}|{STRING}|(?<![\w.])(as\.factor(?=\()|Boundary\.knots(?=\s*=))"
)


def without_dots(text: str) -> str:
    """Respell R's names that are no valid Python."""
    return _DOTTED_NAME.sub(lambda match: _DOTTED.get(match[1], match[0]), text)


def as_python(call: ast.Call) -> ast.expr:
    """Return a call to one of `FUNCTIONS` as ``C(...)`` or as a list."""
    if ast.unparse(call.func) == "c":
        return ast.List(call.args, ast.Load())
    levels = [ast.keyword("levels", given) for given in call.args[1:]]
    return ast.Call(ast.Name("C", ast.Load()), call.args[:1], levels + call.keywords)


def carets_as_powers(source: str, tree: ast.AST) -> str:
    """Write ``**`` for each ``^`` beside a number; between conditions it stays "exclusive or".

    The text is changed, and not the tree, because the two operators bind differently.
    """
    code, places = source.encode(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor) and _is_numeric(node):
            places.append(code.index(b"^", node.left.end_col_offset))
    for place in sorted(places, reverse=True):
        code = code[:place] + b"**" + code[place + 1 :]
    return code.decode()


def _is_numeric(node: ast.expr) -> bool:
    """Tell whether an operand is plainly a number or arithmetic."""
    if isinstance(node, ast.BinOp):
        return not isinstance(node.op, LOGIC) or _is_numeric(node.left) or _is_numeric(node.right)
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.USub | ast.UAdd)
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)
