"""The virtual subject is healthy and well rested: of a form's answers it gives an unflagged one."""

import zlib

import numpy as np

from thetalock.model.forms import FormQuestion


def virtual_answer(question: FormQuestion, seed: int) -> str:
    if question.answer == "text":
        return "" if question.optional else "virtual"
    limits = (question.flag_below, question.lowest, question.flag_above, question.highest)
    options = question.options or tuple(f"{each:.12g}" for each in limits if each is not None)
    fine = [each for each in options if not question.flags(each)] or list(options)
    if question.answer in ("yes-no", "rating"):
        return fine[-1 if question.answer == "yes-no" else 0]
    rng = np.random.default_rng([seed, 8, zlib.crc32(question.key.encode())])
    return fine[rng.integers(len(fine) // 4 + 1 if question.is_numeric else len(fine))]
