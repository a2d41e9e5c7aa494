"""The operators between a formula's terms, which expand to products and do no arithmetic."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from formulaic.parser import DefaultFormulaParser

from copulareg._messages import shortened

# Ten times the limit on a model matrix's columns, since a formula may still remove some terms.
MAX_TERMS = 5_000

# The text of each factor in a product. The intercept has none.
Product = tuple[str, ...]


class Doubt(NamedTuple):
    """An operator that looks meant as arithmetic, unless one of `unless_factor` is a factor."""

    reading: str
    way_out: str
    unless_factor: Product = ()

    @property
    def message(self) -> str:
        return f"In a formula, {self.reading}. For arithmetic, write {self.way_out}."


class Expansion:
    """The products on each side of a formula, simplest first, and any doubts about them."""

    def __init__(self, text: str) -> None:
        self.doubts: list[Doubt] = []
        self.code: set[str] = set()
        tree: Any = DefaultFormulaParser().get_ast(text)
        has_tilde = _symbol(tree) == "~"
        *left, right = (self._expand(side) for side in (tree.args if has_tilde else [tree]))
        self.left, self.right = sorted(left[0] if left else [], key=len), sorted(right, key=len)

    def _expand(self, node: Any) -> list[Product]:
        # A long sum nests to the left, deeper than Python would recurse.
        pending = []
        while _symbol(node) and len(node.args) == 2:
            pending.append(node)
            node = node.args[0]
        terms = self._apply(node, []) if _symbol(node) else [self._factor(node)]
        for node in pending[::-1]:
            terms = self._apply(node, terms)
        return terms

    def _factor(self, token: Any) -> Product:
        if token.kind.value == "value" and token.token != "1":
            if token.token[0] in "'\"":
                raise ValueError(f"leave the quotes off the name {shortened(token.token)}")
            raise ValueError(f"for arithmetic with {shortened(token.token)}, use I(...)")
        if token.kind.value == "python":
            self.code.add(token.token)
        return () if token.kind.value == "value" else (token.token,)

    def _apply(self, node: Any, left: list[Product]) -> list[Product]:
        symbol = _symbol(node)
        if symbol == ".":
            raise ValueError("a dot cannot stand here, so name each column")
        if symbol == "|":
            raise ValueError("for an effect that differs with g, write x * g or s(x, by=g)")
        if symbol in ("**", "^"):
            return self._power(left, symbol, node.args[1])
        right = self._expand(node.args[-1])
        if symbol == "+":
            return _distinct([*left, *right])
        if symbol == "-":
            return self._remove(left, right)
        if symbol in ("/", "in"):
            return self._nest(left, right) if symbol == "/" else _nested(right, left)
        for one, other in ((left, right), (right, left)):
            if len(one) == 1 and one[0] and any(set(one[0]) <= set(term) for term in other):
                name = _text(one)
                self._doubt(f"{name} times itself is just {name}", f"I({name}**2)")
        return _distinct([*left, *right] * (symbol == "*") + _cross(left, right))

    def _power(self, base: list[Product], symbol: str, exponent: Any) -> list[Product]:
        name, power = _text(base), getattr(exponent, "token", "")
        if not (power.isascii() and power.isdigit() and int(power)):
            raise ValueError(f"for a power other than 1, 2, 3 and so on, write I({name}**p)")
        if len([term for term in base if term]) < 2 and int(power) > 1:
            way_out = f"I({name}**{power}), or poly({name}, {power}) for a polynomial"
            self._doubt(
                f"{name}{symbol}{power} crosses {name} with itself, which is {name}", way_out
            )
        terms = base
        for _ in range(min(int(power), len(base)) - 1):
            terms = _cross(terms, base)
        return terms

    def _remove(self, terms: list[Product], removed: list[Product]) -> list[Product]:
        present, gone = set(map(frozenset, terms)), set(map(frozenset, removed))
        # A zero is read as a minus one, so the intercept may well be removed twice.
        if absent := [term for term in removed if term and frozenset(term) not in present]:
            difference = f"I({_text(terms[-1:])} - {_text(absent)})" if any(terms) else "I(-x)"
            way_out = f"{difference}, or put backticks around a name that has a hyphen"
            self._doubt(f"a minus removes terms, but {_text(absent)} was not there", way_out)
        return [term for term in terms if frozenset(term) not in gone]

    def _nest(self, outer: list[Product], inner: list[Product]) -> list[Product]:
        a, b = _text(outer), _text(inner)
        factors = tuple(factor for term in outer for factor in term)
        self._doubt(f"{a}/{b} stands for {a} + {a}:{b}, not a ratio", f"I({a} / {b})", factors)
        return _nested(outer, inner)

    def _doubt(self, reading: str, way_out: str, unless_factor: Product = ()) -> None:
        self.doubts.append(Doubt(reading, way_out, unless_factor))


def _symbol(node: Any) -> str:
    return node.operator.symbol if hasattr(node, "operator") else ""


def _text(terms: list[Product]) -> str:
    text = " + ".join(":".join(term) or "1" for term in terms[:20])
    return shortened(f"({text})" if len(terms) > 1 else text, 60)


def _nested(outer: list[Product], inner: list[Product]) -> list[Product]:
    common = tuple(dict.fromkeys(factor for term in outer for factor in term))
    return _distinct([*outer, *_cross([common], inner)])


def _cross(left: list[Product], right: list[Product]) -> list[Product]:
    # Many pairs can give the same few products, so the pairs have a limit too.
    _check_count(len(left) * len(right) // 50)
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Product]) -> list[Product]:
    by_factors: dict[frozenset[str], Product] = {}
    for term in terms:
        by_factors.setdefault(frozenset(term), term)
        _check_count(len(by_factors))
    return list(by_factors.values())


def _check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise ValueError(f"it expands past the limit of {MAX_TERMS:,} terms; use fewer products")
