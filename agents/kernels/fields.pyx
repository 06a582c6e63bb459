"""Fields in free format, as PSS/E writes them, each as a range of bytes in UTF-8 text.

Blanks or a comma part them, and two commas leave one empty. A field may stand in either kind of
quotes, and outside those a slash ends the line.
"""

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

import numpy as np

cdef extern from "Python.h":
    double PyOS_string_to_double(const char*, char**, void*) except? -1

cdef enum:
    LONGEST_NUMBER = 60

cdef double[23] POWERS_OF_TEN = [float(10**exponent) for exponent in range(23)]


cdef inline bint is_blank(char c) noexcept:
    return c == b" " or c == b"\t"


cdef inline bint is_quote(char c) noexcept:
    return c == b"'" or c == b'"'


cdef inline bint ends_field(char c, char comma) noexcept:
    return is_blank(c) or c == comma or c == b"\n" or c == b"/"


def split_fields(bytes data not None, char comma):
    """The (start, stop) of all fields, each line's first one, and the lines with an open quote.

    Empty fields at the end of a line do not count, and a line that starts with @! has none.
    """
    if not data.endswith(b"\n"):
        raise ValueError("the text must end with a line feed")
    cdef const char* text = data
    cdef Py_ssize_t lines = data.count(b"\n"), line, at = 0, count = 0, filled, start
    ranges, firsts = np.empty((len(data) // 8 + 16, 2), np.int64), np.empty(lines + 1, np.int64)
    cdef int64_t[:, ::1] out = ranges
    cdef int64_t[::1] first = firsts
    cdef char quote
    open_quotes = []
    for line in range(lines):
        first[line] = filled = count
        while True:
            while is_blank(text[at]):
                at += 1
            if text[at] == b"\n" or text[at] == b"/" or text[at] == b"@" and text[at + 1] == b"!":
                break
            start = at
            if is_quote(text[at]):  # within a name, one that no separator follows is an apostrophe
                quote, at = text[at], at + 1
                while text[at] != b"\n" and not (text[at] == quote and ends_field(text[at + 1], comma)):
                    at += 1
                if text[at] == b"\n":
                    open_quotes.append(line)
                else:
                    at += 1
            else:
                while not ends_field(text[at], comma):
                    at += 1
            if count == out.shape[0]:
                out = ranges = np.concatenate([ranges, np.empty_like(ranges)])
            out[count, 0], out[count, 1] = start, at
            count += 1
            if at > start:
                filled = count
            while is_blank(text[at]):
                at += 1
            at += text[at] == comma
        count = filled
        while text[at] != b"\n":
            at += 1
        at += 1
    first[lines] = count
    return ranges[:count], firsts, open_quotes


cdef inline int trim(bytes data, Py_ssize_t* start, Py_ssize_t* stop) except -1:
    """Leave out the blanks and pairs of quotes around a field."""
    cdef const char* text = data
    if not 0 <= start[0] <= stop[0] <= len(data):
        raise ValueError("the field lies outside the text")
    while stop[0] - start[0] > 1 and is_quote(text[start[0]]) and text[start[0]] == text[stop[0] - 1]:
        start[0], stop[0] = start[0] + 1, stop[0] - 1
        while start[0] < stop[0] and is_blank(text[start[0]]):
            start[0] += 1
        while start[0] < stop[0] and is_blank(text[stop[0] - 1]):
            stop[0] -= 1
    return 0


def field_texts(bytes data not None, const int64_t[:, ::1] ranges):
    """Each field without its quotes."""
    cdef Py_ssize_t i, start, stop
    texts = []
    for i in range(ranges.shape[0]):
        start, stop = ranges[i, 0], ranges[i, 1]
        trim(data, &start, &stop)
        texts.append(PyUnicode_DecodeUTF8(<const char*> data + start, stop - start, "replace"))
    return texts


def field_numbers(bytes data not None, const int64_t[:, ::1] ranges):
    """Each field's value. It is NaN for an empty one, and infinite for one that is no number."""
    values = np.empty(ranges.shape[0])
    cdef double[::1] out = values
    cdef Py_ssize_t i, start, stop
    for i in range(ranges.shape[0]):
        start, stop = ranges[i, 0], ranges[i, 1]
        trim(data, &start, &stop)
        out[i] = number(<const char*> data + start, stop - start) if stop > start else NAN
    return values


cdef double number(const char* text, Py_ssize_t length) except? -1:
    """With a decimal point or comma, and an exponent after E or Fortran's D."""
    cdef Py_ssize_t at = text[0] == b"-" or text[0] == b"+", digits = 0, decimals = -1, mark
    cdef double value = 0
    cdef char[LONGEST_NUMBER + 1] plain
    if length > LONGEST_NUMBER:
        return INFINITY
    while at < length:
        if b"0" <= text[at] <= b"9":
            value, digits = 10 * value + (text[at] - <char> b"0"), digits + 1
            decimals += decimals >= 0
        elif (text[at] == b"." or text[at] == b",") and decimals < 0:
            decimals = 0
        else:
            break
        at += 1
    if not digits:
        return INFINITY
    if at == length and digits <= 15:  # one exact number over another is rounded rightly
        return (-value if text[0] == b"-" else value) / POWERS_OF_TEN[max(decimals, 0)]
    mark = at
    if at < length:
        if text[at] not in b"eEdD":
            return INFINITY
        at += 1 + (at + 1 < length and (text[at + 1] == b"-" or text[at + 1] == b"+"))
        if at == length:
            return INFINITY
        for at in range(at, length):
            if not b"0" <= text[at] <= b"9":
                return INFINITY
    for at in range(length):
        plain[at] = b"e" if at == mark else b"." if text[at] == b"," else text[at]
    plain[length] = 0
    return PyOS_string_to_double(plain, NULL, NULL)
