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

INLINE Real sum_of_lanes(Vec x) {
    Real even = 0, odd = 0;
    for (int lane = 0; lane < LANES; lane += 2) even += x[lane], odd += x[lane + 1];
    return even + odd;
}

// The link (sample, bs, ut) with this number, in a tensor that begins with those axes.
struct Link {
    Index sample, bs, ut;
    Link(Index number, const Tensor& like)
        : sample(number / (like.size[1] * like.size[2])), bs(number / like.size[2] % like.size[1]),
          ut(number % like.size[2]) {}
    Real* in(const Tensor& tensor) const { return tensor.at<Real>(sample, bs, ut); }
};
