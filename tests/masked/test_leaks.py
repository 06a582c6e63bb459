"""What the coordinator can work out from all that it gets; docs/privacy.md cites these.

Masks and rotations cannot be seeded: they depend on the last bits of every request. So a bound on
them must be one that chance breaks about once in a billion runs.
"""

from functools import partial
from itertools import pairwise, permutations

import numpy as np
import pytest
from scipy import stats

from agents.masking.rotations import rotation_columns
from common.errors import ProtocolError
from common.protocol import messages
from common.protocol.codec import encode
from common.protocol.masked import MaskedIterate, MaskedShare, Reshare
from common.protocol.shares import Share, add_up
from launch.audit.log import read_log
from launch.grids import open_grid
from tests.batch.running import batch
from tests.trial.taps import Tapped, lead_in_process
from tests.trial.test_privacy import admittance_between, condensed_matrix, replies, run_split

MASKED = {"exchange": "masked"}


def summed_matrices(agents):
    sums = [add_up(each) for each in zip(*(replies(a, MaskedShare) for a in agents), strict=True)]
    return [
        each.matrix.reshape(2 * [round(each.matrix.size**0.5)]) for each in sums if each.matrix.size
    ]


@pytest.fixture
def exposed(small_cases, tmp_path):
    """Region b has no interior, so that a condensed report gives its line away."""
    (tmp_path / "regions.csv").write_text("bus,region\n1,a\n2,b\n3,b\n4,c\n5,c\n6,c\n")
    return open_grid(small_cases / "two_areas.m", tmp_path / "regions.csv")


def reading_error(matrix):
    """How near the method comes to the line, if it is tried on every pair of blocks."""
    blocks = matrix.reshape(len(matrix) // 2, 2, -1, 2).swapaxes(1, 2)
    found = [
        admittance_between(blocks[i, k], blocks[k, i])
        for i, k in permutations(range(len(blocks)), 2)
    ]
    return np.abs(np.array(found) * complex(0.02, 0.11) - 1).min()


def test_the_method_that_reads_a_condensed_report_gets_nothing(exposed):
    """It does no better on a sum than on any matrix with those singular values, and no better on
    a share than on random words."""
    b = exposed.boundary.names.index("b")
    plain = run_split(exposed, {})[b]
    (layout,), reports = replies(plain, messages.Layout), replies(plain, messages.Report)
    assert reading_error(condensed_matrix(layout, reports[0])) < 1e-12

    runs, random = [run_split(exposed, MASKED) for _ in range(50)], np.random.default_rng(0)
    sums = [matrix for agents in runs for matrix in summed_matrices(agents)]
    size = len(sums[0])
    shares = [
        share.matrix.reshape(size, size) * 2.0**-53
        for agents in runs
        for share in replies(agents[b], MaskedShare)
        if share.matrix.size
    ]
    rotation = partial(stats.ortho_group.rvs, size, random_state=random)
    like_sums = [rotation() * np.linalg.svd(each)[1] @ rotation() for each in sums * 4]
    like_shares = random.uniform(-(2**10), 2**10, (4 * len(shares), size, size))
    for seen, drawn in (sums, like_sums), (shares, like_shares):
        errors, by_chance = ([reading_error(each) for each in group] for group in (seen, drawn))
        assert len(errors) >= 100
        assert min(errors) > 1e-6
        assert stats.ks_2samp(errors, by_chance).pvalue > 1e-10


def test_no_number_of_a_condensed_run_is_in_a_masked_one(exposed):
    """Anywhere in any message, as eight bytes. Only the agreed ties' own numbers are in both."""
    secret = np.hstack(
        [
            np.ravel(value)
            for agent in run_split(exposed, {})
            for _, reply in agent.turns
            if type(reply) is not messages.Introduction
            for value in reply
            if np.asarray(value).dtype == float
        ]
    )
    public = np.hstack([exposed.boundary.parameters.ravel(), exposed.boundary.rate_mva, 0, 1, 100])
    secret = np.setdiff1d(secret, public)
    sent = encode([reply for agent in run_split(exposed, MASKED) for _, reply in agent.turns])[0]
    assert len(secret) > 200
    assert not [value for value in secret if value.tobytes() in sent]


def test_the_coordinator_gets_only_these_kinds_of_message():
    settings = MASKED | {"start": "flat", "q_limits": True, "balance": "shared"}
    agents = run_split(open_grid("case30"), settings)
    kinds = {type(reply).__name__ for agent in agents for _, reply in agent.turns}
    assert kinds == {"KeyOffer", "Seeds", "Introduction", "Layout", "SealedStart", "MaskedShare"}
    for layout in replies(agents[0], messages.Layout):
        assert not layout.voltages.any()
        assert not len(layout.indices)


def test_a_single_share_is_uniform_and_so_is_the_sum_of_all_but_one():
    agents = run_split(open_grid("case118", 4), MASKED)
    first, *others = (replies(agent, MaskedShare) for agent in agents)
    matrices = [sum(each.matrix for each in turn) for turn in zip(*others, strict=True)]
    parts = {name: [getattr(each, name) for each in first] for name in MaskedShare._fields}
    for arrays in (*parts.values(), matrices):
        words = np.frombuffer(b"".join(each.tobytes() for each in arrays), np.uint8).reshape(-1, 8)
        bits = np.unpackbits(words, axis=1).sum(axis=0)
        assert stats.binom.cdf(np.minimum(bits, len(words) - bits), len(words), 0.5).min() > 1e-12
        if words.size > 10_000:
            assert stats.chisquare(np.bincount(words.ravel(), minlength=256)).pvalue > 1e-10


def test_no_mask_comes_twice_in_a_run_or_in_two():
    runs = [run_split(open_grid("case30"), MASKED)[0] for _ in range(2)]
    shares = [each for agent in runs for each in replies(agent, MaskedShare)]
    assert len({each.flags[0] for each in shares}) == len(shares)  # that word is its mask alone


def test_the_sum_changes_from_run_to_run_and_its_singular_values_do_not():
    one, other = (summed_matrices(run_split(open_grid("case30"), MASKED)) for _ in range(2))
    for a, b in zip(one, other, strict=True):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.3
        assert np.linalg.svd(a)[1] == pytest.approx(np.linalg.svd(b)[1], abs=1e-10)
    # The matrices of the last two iterations hardly differ, but their rotations do.
    assert abs(np.corrcoef(one[-1].ravel(), one[-2].ravel())[0, 1]) < 0.3


def test_rotations_are_orthogonal_and_uniform():
    random = np.random.default_rng(0)
    drawn = np.array([rotation_columns(random.bytes, 4, np.arange(4)) for _ in range(3000)])
    assert np.abs(drawn @ drawn.swapaxes(1, 2) - np.eye(4)).max() < 1e-14
    peer = stats.ortho_group.rvs(4, 3000, random)
    for measure in (np.linalg.det, lambda q: np.trace(q, axis1=1, axis2=2), lambda q: q[:, 3, 3]):
        assert stats.ks_2samp(measure(drawn).round(9), measure(peer).round(9)).pvalue > 1e-3


def test_shares_add_up_exactly_over_forty_orders():
    random = np.random.default_rng(0)
    numbers = random.normal(size=(3, 41)) * 10.0 ** np.arange(-20, 21)
    flags = np.array([[False, True, True], [False, False, True], [False] * 3])
    shares = [Share.of(*pair, np.full(2, 0.25)) for pair in zip(flags, numbers, strict=True)]
    mask = random.bytes(shares[0].size)
    shares[0].cover(mask, subtract=False)
    assert add_up([each.message() for each in shares]) is None
    shares[2].cover(mask, subtract=True)
    found = add_up([each.message() for each in shares])
    assert found.flags.tolist() == [False, True, True]
    assert found.numbers == pytest.approx(numbers.sum(axis=0), rel=1e-13, abs=0)
    assert found.matrix.tolist() == [0.75, 0.75]


class Singled(Tapped):
    """The coordinator gives this agent another step than the others."""

    def respond(self, request):
        if isinstance(request, MaskedIterate):
            request = request._replace(step=request.step * 1.001)
        return super().respond(request)


def test_asking_one_region_something_else_leaves_the_coordinator_with_noise():
    grid = open_grid("case30")
    agents = [kind(grid.load(k), MASKED) for k, kind in enumerate((Singled, Tapped, Tapped))]
    with pytest.raises(ProtocolError, match="the masks do not cancel"):
        lead_in_process(grid.boundary, agents, MASKED)


@pytest.mark.parametrize(
    "request_",
    [
        messages.Iterate(messages.Move.STAY, 0, False, False, messages.NO_PAIRS, messages.NO_PAIRS),
        messages.Disclose(),
        messages.Hello(messages.PROTOCOL_VERSION, "{}"),
        Reshare(np.ones(5, dtype=bool)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_masked_agent_answers_no_plain_request(request_):
    agent = run_split(open_grid("case30"), MASKED)[0]
    assert type(agent.respond(request_)) is messages.Failed


def test_the_first_mismatch_of_an_outage_is_rounded(tmp_path):
    """Of case30's units, whose outputs are in its file."""
    batch(
        "case30",
        tmp_path / "out",
        "--outages",
        "generators",
        "--exchange",
        "masked",
        "--audit",
        tmp_path,
    )
    logs = [
        [each for _, each in read_log(path) if each] for path in sorted(tmp_path.glob("*.jsonl"))
    ]
    moves = [each.fields["move"] for each in logs[0] if each.message == "MaskedIterate"]
    shares = [
        [
            MaskedShare(
                np.array(f["flags"]),
                np.array(f["numbers"], np.uint8),
                np.array(f["matrix"], np.int64),
            )
            for request, reply in pairwise(log)
            if request.message == "MaskedIterate"
            for f in [reply.fields]
        ]
        for log in logs
    ]
    first = [
        add_up(turn).numbers
        for move, *turn in zip(moves, *shares, strict=True)
        if move != messages.Move.ADVANCE
    ]
    seen_mw = 100 * np.sqrt([each[0] for each in first])
    assert [each[3] for each in first] == pytest.approx([each[0] / 2 for each in first])
    for output_mw in (60.97, 26.91, 19.2, 37.0):
        assert np.abs(seen_mw / output_mw - 1).min() > 0.02
        assert ((seen_mw > output_mw) & (seen_mw < 2 * output_mw)).any()


def test_the_size_of_the_right_side_changes_from_run_to_run():
    sizes = []
    for _ in range(8):
        first = [replies(agent, MaskedShare)[0] for agent in run_split(open_grid("case30"), MASKED)]
        sizes.append(np.linalg.norm(add_up(first).numbers[4:]))
    assert max(sizes) > 1.5 * min(sizes)


def test_totals_that_are_asked_for_again_add_up_to_the_same_bits():
    def total():
        return add_up(
            [Share.of_totals(np.array([mw, -mw, 7])).message() for mw in (3.92, 1.89)]
        ).numbers

    assert total().tolist() == total().tolist() == pytest.approx([5.81, -5.81, 14], abs=1e-7)
