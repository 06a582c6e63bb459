"""The block kernels against SciPy and dense solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from common.sparse import (
    ConjugateGradients,
    DampedLeastSquares,
    Elimination,
    PartialLU,
    Pattern,
    SingularError,
    connected_groups,
    link_pattern,
    to_scipy,
)
from common.sparse.block_lu import BlockLU
from common.sparse.frontal_lu import FrontalLU
from common.sparse.partial_lu import PivotingLU


@st.composite
def systems(draw):
    """A regular block matrix, from a tree to nearly dense and perhaps unsymmetric in pattern."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    nodes = draw(st.sampled_from([1, 2, 5, 30, 150]))
    links = int(nodes * draw(st.sampled_from([0, 0.7, 1.5, 6])))
    pattern, _ = link_pattern(nodes, random.integers(nodes, size=(links, 2), dtype=np.int32))
    if draw(st.booleans()):
        stays = random.random(pattern.entries) < 0.7
        stays[pattern.indptr[:-1]] = True
        pattern = Pattern(np.append(0, np.cumsum(stays))[pattern.indptr], pattern.indices[stays])
    values = random.normal(size=(pattern.entries, 2, 2))
    values[pattern.indptr[:-1]] += 4 * np.diff(pattern.indptr)[:, None, None] * [[1, 1], [-1, 1]]
    kept = random.permutation(nodes)[: draw(st.integers(0, nodes))].astype(np.int32)
    return pattern, values, random.normal(size=(nodes, 2)), kept


@given(systems())
def test_lu_matches_superlu(system):
    pattern, values, right_side, _ = system
    factors = BlockLU(Elimination(pattern))
    factors.factorize(2 * values)  # nothing of an earlier matrix may stay behind
    assert factors.factorize(values) is not None
    solution = factors.backward(factors.forward(-right_side))
    expected = splu(to_scipy(pattern, values).tocsc()).solve(right_side.ravel())
    assert_allclose(solution.ravel(), expected, atol=1e-12)


@given(systems())
def test_fronts_match_a_dense_solve_to_single_precision(system):
    pattern, values, right_side, _ = system
    factors = FrontalLU(pattern)
    factors.factorize(np.nan * values)  # nothing of an earlier matrix may stay behind
    assert factors.factorize(values)
    dense = to_scipy(pattern, values).toarray()
    expected = np.linalg.solve(dense, right_side.ravel())
    rounding = 4 * np.finfo(np.float32).eps * np.linalg.cond(dense) * np.abs(expected).max()
    assert_allclose(factors.solve(-right_side).ravel(), expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("pivot", [0, 1e-5, np.nan, np.inf, 1e50])
def test_fronts_refuse_a_pivot_that_single_precision_cannot_take(pivot):
    values = np.array([pivot, 1, pivot, 1])[:, None, None] * np.array([[1.0, 2], [3, 4]])
    assert not FrontalLU(Pattern([0, 2, 4], [0, 1, 1, 0])).factorize(values)


@pytest.mark.parametrize("kind", [lambda plan, kept: BlockLU(plan), PivotingLU])
@given(system=systems())
def test_partial_lu_gives_the_dense_schur_complement(kind, system):
    pattern, values, right_side, kept = system
    plan = Elimination(pattern, kept)
    factors = kind(plan, kept)
    schur = to_scipy(plan.remainder, factors.factorize(values)).toarray()

    dense, b = to_scipy(pattern, values).toarray(), right_side.ravel()
    k = (2 * kept[:, None] + [0, 1]).ravel()
    i = np.setdiff1d(np.arange(len(b)), k)
    through = dense[np.ix_(k, i)] @ np.linalg.inv(dense[np.ix_(i, i)])
    assert_allclose(schur, dense[np.ix_(k, k)] - through @ dense[np.ix_(i, k)], atol=1e-12)
    assert_allclose(factors.forward(right_side).ravel(), b[k] - through @ b[i], atol=1e-12)
    solution = np.linalg.solve(dense, -b).reshape(-1, 2)
    assert_allclose(factors.backward(solution[kept]), solution, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [(lambda pattern: DampedLeastSquares(Elimination(pattern)), 1e-12), (ConjugateGradients, 1e-8)],
)
@given(system=systems())
def test_damped_least_squares_solves_the_normal_equations(kind, tolerance, system):
    pattern, values, residual, copies = system
    values[np.isin(np.repeat(np.arange(pattern.nodes), np.diff(pattern.indptr)), copies)] = 0
    damping, gradient = 1 + residual[::-1] ** 2, np.cos(residual)
    solver = kind(pattern)
    solver.factorize(values, damping)

    jacobian = to_scipy(pattern, values).toarray()
    matrix = jacobian.T @ jacobian + np.diag(damping.ravel())
    for given_gradient, linear in ((None, 0), (gradient, gradient.ravel())):
        expected = np.linalg.solve(matrix, -jacobian.T @ residual.ravel() - linear)
        assert_allclose(solver.solve(residual, given_gradient).ravel(), expected, atol=tolerance)


@pytest.mark.parametrize("pivot", [0, 1e-13])
def test_a_bad_pivot_falls_back_to_row_exchanges(pivot):
    pattern = Pattern([0, 2, 4], [0, 1, 1, 0])
    values = np.array([pivot, 1, pivot, 1])[:, None, None] * np.array([[1.0, 2], [3, 4]])
    assert BlockLU(Elimination(pattern)).factorize(values) is None
    factors, right_side = PartialLU(pattern), np.array([[1.0, 2], [3, 4]])
    factors.factorize(values)
    expected = np.linalg.solve(to_scipy(pattern, values).toarray(), right_side.ravel())
    assert_allclose(factors.solve(-right_side).ravel(), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_singular_matrix_is_reported(value):
    with pytest.raises(SingularError):
        PartialLU(Pattern([0, 1], [0])).factorize(np.full((1, 2, 2), float(value)))


def test_ordering_fills_no_more_than_superlus_minimum_degree():
    grid = np.arange(1600, dtype=np.int32).reshape(40, 40)
    pairs = [(grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:])]
    ends = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    pattern, _ = link_pattern(grid.size, ends)
    rows = np.repeat(np.arange(grid.size), np.diff(pattern.indptr))
    matrix = coo_array((np.where(rows == pattern.indices, 5.0, -1.0), (rows, pattern.indices)))
    peer = splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    assert Elimination(pattern).fill <= 1.1 * (peer.L.nnz - grid.size)


def test_a_star_has_no_fill():
    leaves = np.arange(1, 200_000, dtype=np.int32)
    pattern, _ = link_pattern(200_000, np.column_stack([np.zeros_like(leaves), leaves]))
    assert Elimination(pattern).fill == len(leaves)


@given(st.integers(1, 40), st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99))))
def test_groups_match_scipy(nodes, links):
    ends = np.array(links, dtype=np.int32).reshape(-1, 2) % nodes
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), (nodes, nodes))
    labels = connected_components(graph, directed=False)[1]
    lowest = [np.flatnonzero(labels == label)[0] for label in labels]
    assert_array_equal(connected_groups(nodes, ends), lowest)


@pytest.mark.parametrize(
    ("indptr", "indices"),
    [([], []), ([0, 1], [1]), ([0, 1], [-1]), ([0, 2], [0]), ([0, 2, 1], [0])],
)
def test_indices_out_of_range_are_refused(indptr, indices):
    with pytest.raises(ValueError, match="pattern"):
        Pattern(indptr, indices)


def test_a_schur_complement_beyond_32_bit_indices_is_refused():
    leaves = np.arange(1, 46_342, dtype=np.int32)  # 46,341² is the first square past 2³¹
    star, _ = link_pattern(len(leaves) + 1, np.column_stack([0 * leaves, leaves]))
    with pytest.raises(MemoryError, match="too large to index"):
        Elimination(star, leaves)
