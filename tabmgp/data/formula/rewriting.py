"""A term's syntax tree, rewritten so that Python's operators act on columns as R's do.

Each operator goes through its function in operators.py, under the name `_operators`. Each call
goes through `_call` with its place in the term, so that what it learns can be remembered.
"""

import ast


def rewritten(code: str, as_earlier: bool) -> ast.Expression:
    """Return the tree to evaluate for `code`. earlier.py describes `as_earlier`."""
    tree = ast.parse(code, mode="eval")
    may_be_r = not as_earlier and not _is_plainly_python(tree)
    return ast.fix_missing_locations(_Rewriter(may_be_r).visit(tree))


def _is_plainly_python(tree: ast.AST) -> bool:
    """Whether it has what R lacks: a list, a dict, or an attribute such as np.log or x.mean."""
    return any(isinstance(node, ast.Attribute | ast.List | ast.Dict) for node in ast.walk(tree))


def _operator(name: str, *arguments: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Name("_operators", ast.Load()), name, ast.Load())
    return ast.Call(function, list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    """Unless a term `may_be_r`, its subscripts and its tests of NaN are Python's."""

    def __init__(self, may_be_r: bool) -> None:
        self._may_be_r = may_be_r
        self._calls = 0

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        self._calls += 1
        arguments = [ast.Constant(self._calls), node.func, *node.args]
        return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        signs = ast.Constant(" ".join(type(sign).__name__ for sign in node.ops))
        name = "compare_as_r" if self._may_be_r else "compare"
        return _operator(name, signs, node.left, *node.comparators)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        name = "both" if isinstance(node.op, ast.And) else "either"
        return _operator(name, *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _operator("negate", node.operand)
        return ast.UnaryOp(node.op, _operator("numbers", node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.Pow) and _is_comparison(node.left, node.right):
            # Between two tests, ^ is Python's exclusive or.
            return self.visit(ast.Compare(node.left, [ast.NotEq()], [node.right]))
        self.generic_visit(node)
        return ast.BinOp(_operator("numbers", node.left), node.op, _operator("numbers", node.right))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        if not self._may_be_r:
            return node
        index = node.slice
        if isinstance(index, ast.Slice):
            if index.lower and index.upper:  # such as x[1:3], which is R's too
                index.lower = _operator("subscript", index.lower)
        elif not isinstance(index, ast.Tuple):
            node.slice = _operator("subscript", index)
        return node


def _is_comparison(*nodes: ast.expr) -> bool:
    return all(isinstance(node, ast.Compare) for node in nodes)
