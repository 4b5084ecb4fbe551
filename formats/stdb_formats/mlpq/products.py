"""Products that the papers write as one word: ``wv`` for ``w`` times ``v``."""

from collections import Counter

from stdb_formats.mlpq.tokens import Token

_LONGEST_PRODUCT = 24  # characters


def split_products(tokens: list[Token], declared: set[str]) -> dict[str, list[str]]:
    """Find the words of a clause that are its other variables run together.

    A word is a variable in its own right if it is ``declared``, as an argument of the head or
    of a relation, or if one equality defines it and another constraint uses it.
    """
    uses = Counter(token.text for token in tokens if token.kind == "name")
    defined = {
        word.text
        for before, word, after in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if before.kind in (":-", ",") and after.kind == "="
    }
    variables = (declared | defined) - {"_"}
    products = {}
    for word, count in uses.items():
        if word in declared or (word in defined and count > 1) or len(word) > _LONGEST_PRODUCT:
            continue
        if factors := _factors(word, variables):
            products[word] = factors
    return products


def _factors(word: str, variables: set[str]) -> list[str] | None:
    spellings: dict[int, list[str]] = {0: []}  # of each prefix, by its length
    for end in range(1, len(word) + 1):
        for start, factors in spellings.items():
            if end - start < len(word) and word[start:end] in variables:
                spellings[end] = [*factors, word[start:end]]
                break
    return spellings.get(len(word))
