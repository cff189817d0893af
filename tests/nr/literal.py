"""TS 38.214 clauses 5.2.2.2.1 and 5.2.2.2.5, line by line and slowly. Matrices are [port, layer] in the TS's order."""

import math
from cmath import exp, pi
from fractions import Fraction as F

import numpy as np


def oversampling(N1, N2):
    return (4 if N1 > 1 else 1), (4 if N2 > 1 else 1)


def v(N1, N2, ell, m, tilde=False):
    O1, O2 = oversampling(N1, N2)
    u = [exp(2j * pi * m * k / (O2 * N2)) for k in range(N2)]
    if tilde:
        return np.array([exp(4j * pi * ell * k / (O1 * N1)) * x for k in range(N1 // 2) for x in u])
    return np.array([exp(2j * pi * ell * k / (O1 * N1)) * x for k in range(N1) for x in u])


def blocks(rows):
    return np.concatenate([np.stack(row, 1) for row in rows])


def k1_k2(N1, N2, rank):
    O1, O2 = oversampling(N1, N2)
    if rank == 2:
        if N1 > N2 > 1:
            return [0, O1, 0, 2 * O1], [0, 0, O2, 0]
        if N1 == N2:
            return [0, O1, 0, O1], [0, 0, O2, O2]
        return ([0, O1], [0, 0]) if N1 == 2 else ([0, O1, 2 * O1, 3 * O1], [0, 0, 0, 0])
    return {
        (2, 1): ([O1], [0]),
        (4, 1): ([O1, 2 * O1, 3 * O1], [0, 0, 0]),
        (6, 1): ([O1, 2 * O1, 3 * O1, 4 * O1], [0, 0, 0, 0]),
        (2, 2): ([O1, 0, O1], [0, O2, O2]),
        (3, 2): ([O1, 0, O1, 2 * O1], [0, O2, O2, 0]),
    }[N1, N2]


def type_i_ranges(N1, N2, rank, mode):
    """How many values i11, i12, i13 and i2 take."""
    O1, O2 = oversampling(N1, N2)
    if N1 == 1:
        return 1, 1, 1, 4 // rank
    if rank > 2:
        if 2 * N1 * N2 >= 16:
            return N1 * O1 // 2, N2 * O2, 4, 2
        return N1 * O1, N2 * O2, len(k1_k2(N1, N2, rank)[0]), 2
    i13 = 1 if rank == 1 else len(k1_k2(N1, N2, rank)[0])
    if mode == 1:
        return N1 * O1, N2 * O2, i13, 4 // rank
    return N1 * O1 // 2, N2 * O2 // 2 if N2 > 1 else 1, i13, 16 // rank


def type_i(N1, N2, rank, mode, i11, i12, i13, i2):
    P = 2 * N1 * N2
    if P == 2:
        one = [np.array([[1], [x]]) / math.sqrt(2) for x in (1, 1j, -1, -1j)]
        return one[i2] if rank == 1 else np.array([[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]][i2]) / 2
    ell, m, n = i11, i12, i2
    if mode == 2 and rank <= 2:
        step, n = divmod(i2, 4 // rank)
        ell, m = (2 * i11 + step % 2, 2 * i12 + step // 2) if N2 > 1 else (2 * i11 + step, 0)
    phi, a = exp(1j * pi * n / 2), v(N1, N2, ell, m)
    if rank == 1:
        W = blocks([[a], [phi * a]])
    elif rank == 2 or P < 16:
        k1, k2 = k1_k2(N1, N2, rank)
        b = v(N1, N2, ell + k1[i13], m + k2[i13])
        W = blocks(
            [[a, b], [phi * a, -phi * b]] if rank == 2 else [[a, b, a, b], [phi * a, phi * b, -phi * a, -phi * b]]
        )
    else:
        t, theta = v(N1, N2, ell, m, tilde=True), exp(1j * pi * i13 / 4)
        W = blocks(
            [
                [t, t, t, t],
                [theta * t, -theta * t, theta * t, -theta * t],
                [phi * t, phi * t, -phi * t, -phi * t],
                [phi * theta * t, -phi * theta * t, -phi * theta * t, phi * theta * t],
            ]
        )
    return W[:, :rank] / math.sqrt(rank * P)


BEAMS = (2, 2, 4, 4, 4, 4, 6, 6)
P_12 = (F(1, 4), F(1, 4), F(1, 4), F(1, 4), F(1, 4), F(1, 2), F(1, 4), F(1, 4))
P_34 = (F(1, 8), F(1, 8), F(1, 8), F(1, 8), F(1, 4), F(1, 4))
BETA = (F(1, 4), F(1, 2), F(1, 4), F(1, 2), F(3, 4), F(1, 2), F(1, 2), F(3, 4))
FOURTH_POWERS = (128**2, 8192, 8**4, 2048, 32**2, 512, 4**4, 128, 8**2, 32, 2**4, 8, 2**2, 2, 1)
P1 = (None, *(value**-0.25 for value in FOURTH_POWERS))
P2 = (1 / (8 * 2**0.5), 1 / 8, 1 / (4 * 2**0.5), 1 / 4, 1 / (2 * 2**0.5), 1 / 2, 1 / 2**0.5, 1)
C = math.comb


def etype_ii_sizes(combination, N3, R, rank):
    """L, M and K0."""
    L, p = BEAMS[combination - 1], (P_12 if rank <= 2 else P_34)[combination - 1]
    M1 = math.ceil(P_12[combination - 1] * N3 / R)
    return L, math.ceil(p * N3 / R), math.ceil(BETA[combination - 1] * 2 * L * M1)


def beams_of(N1, N2, L, i12):
    s, found = 0, []
    for i in range(L):
        x = max(x for x in range(L - 1 - i, N1 * N2 - i) if i12 - s >= C(x, L - i))
        s += C(x, L - i)
        n = N1 * N2 - 1 - x
        found.append((n % N1, (n - n % N1) // N1))
    assert s == i12
    return found


def delays_of(N3, M, i15, i16):
    M_initial, s, n3 = (i15 - 2 * M if i15 else 0), 0, [0]
    for f in range(1, M):
        x = max(x for x in range(M - 1 - f, N3 - f) if i16 - s >= C(x, M - f))
        s += C(x, M - f)
        if N3 <= 19:
            n3.append(N3 - 1 - x)
        else:
            n = 2 * M - 1 - x
            n3.append(n if n <= M_initial + 2 * M - 1 else n + N3 - 2 * M)
    assert s == i16 and n3 == sorted(set(n3))
    return n3


def etype_ii(N1, N2, N3, R, combination, rank, i11, i12, i18, i23, i15, i16, i24, i25, i17):
    """W for each subband, and the report's bits by TS 38.212. A report that the TS forbids fails an assertion."""
    (O1, O2), (L, M, K0) = oversampling(N1, N2), etype_ii_sizes(combination, N3, R, rank)
    q1, q2 = divmod(i11, O2)
    vectors = [v(N1, N2, O1 * n1 + q1, O2 * n2 + q2) for n1, n2 in beams_of(N1, N2, L, i12)]
    n3 = [delays_of(N3, M, i15, index) for index in i16]

    def priority(place):
        layer, i, f = place
        return 2 * L * rank * min(2 * n3[layer][f], 2 * (N3 - n3[layer][f]) - 1) + rank * i + layer

    places = sorted(((layer, i, f) for layer in range(rank) for i in range(2 * L) for f in range(M)), key=priority)
    k3 = dict(zip(places, i17, strict=True))
    star = i18 if rank > 1 else [[i for i in range(2 * L) if k3[0, i, 0]][i18[0]]]
    K_NZ = sum(i17)
    assert all(k3[layer, star[layer], 0] for layer in range(rank)) and all(i23)
    assert K_NZ <= 2 * K0 and all(sum(k3[p] for p in places if p[0] == layer) <= K0 for layer in range(rank))
    reported = [p for p in places if k3[p] and p[1:] != (star[p[0]], 0)]
    assert not any(i24[len(reported) :]) and not any(i25[len(reported) :])
    value = {(layer, star[layer], 0): 1 for layer in range(rank)}
    value |= {p: P2[i24[k]] * exp(2j * pi * i25[k] / 16) for k, p in enumerate(reported)}

    W = np.zeros((N3, 2 * N1 * N2, rank), complex)
    for layer in range(rank):
        p1 = [P1[15 if p == star[layer] // L else i23[layer]] for p in (0, 1)]
        for t in range(N3):
            y = [exp(2j * pi * t * n / N3) for n in n3[layer]]
            sums = [sum(y[f] * value.get((layer, i, f), 0) for f in range(M)) for i in range(2 * L)]
            gamma = sum(p1[i // L] ** 2 * abs(sums[i]) ** 2 for i in range(2 * L))
            halves = [sum(vectors[i] * p1[p] * sums[i + p * L] for i in range(L)) for p in (0, 1)]
            W[t, :, layer] = np.concatenate(halves) / math.sqrt(N1 * N2 * gamma * rank)

    def log(choices):
        return math.ceil(math.log2(choices))

    bits = log(O1 * O2) + log(C(N1 * N2, L)) + (log(K_NZ) if rank == 1 else rank * log(2 * L)) + 4 * rank
    bits += rank * log(C(N3 - 1, M - 1)) if N3 <= 19 else log(2 * M) + rank * log(C(2 * M - 1, M - 1))
    return W, bits + 3 * (K_NZ - rank) + 4 * (K_NZ - rank) + 2 * L * M * rank
