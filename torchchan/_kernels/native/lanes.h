// The vectors of one precision. `Real` is float or double.

constexpr int LANES = VECTOR_BYTES / sizeof(Real);
using Vec = VectorOf<Real, LANES>::type;
using Wide = VectorOf<double, LANES>::type;
using Complex = ComplexOf<Vec>;

INLINE Vec all(Real x) { return x - Vec{}; }

// These two take any alignment.
INLINE Vec load(const Real* from) {
    Vec x;
    std::memcpy(&x, from, sizeof x);
    return x;
}

INLINE void store(Real* to, Vec x) { std::memcpy(to, &x, sizeof x); }

// The sum of the even lanes in every even lane, and that of the odd ones in every odd lane.
template <int STEP = 2>
INLINE Vec sums_of_pairs(Vec x) {
    if constexpr (STEP >= LANES) return x;
    else return sums_of_pairs<2 * STEP>(x + shuffled<swap_blocks<STEP>>(x, x));
}

INLINE Real sum_of_lanes(Vec x) {
    x = sums_of_pairs(x);
    return x[0] + x[1];
}

// The link (sample, bs, ut) with this number, in a tensor that begins with those axes.
struct Link {
    Index sample, bs, ut;
    Link(Index number, const Tensor& like)
        : sample(number / (like.size[1] * like.size[2])), bs(number / like.size[2] % like.size[1]),
          ut(number % like.size[2]) {}
    Real* in(const Tensor& tensor) const { return tensor.at<Real>(sample, bs, ut); }
};
