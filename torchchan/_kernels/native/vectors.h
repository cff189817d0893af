// Elementary functions on the vector types of GCC and Clang, to about one unit in the last place.
// Each reduces its argument to a short interval, and sums a Taylor series there.

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

constexpr double PI = 3.14159265358979323846, LN2 = 0.69314718055994530942, LN10 = 2.30258509299404568402;

#define INLINE inline __attribute__((always_inline))

template <class Number, int COUNT>
struct VectorOf {
    typedef Number type __attribute__((vector_size(COUNT * sizeof(Number))));
};

template <class V>
struct Traits {
    using Number = std::decay_t<decltype(V{}[0])>;
    static constexpr bool SINGLE = sizeof(Number) == 4;
    static constexpr int LANES = sizeof(V) / sizeof(Number), BITS = 8 * sizeof(Number), MANTISSA = SINGLE ? 23 : 52;
    using Bits = typename VectorOf<std::conditional_t<SINGLE, std::uint32_t, std::uint64_t>, LANES>::type;
    // Adding this rounds to a whole number, which then stands in the lowest bits.
    static constexpr Number ROUNDER = Number(3ull << (MANTISSA - 1));
};

template <class V>
struct ComplexOf {
    V re, im;
    INLINE ComplexOf operator+(const ComplexOf& z) const { return {re + z.re, im + z.im}; }
    INLINE ComplexOf operator*(const ComplexOf& z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
    INLINE ComplexOf operator*(V x) const { return {re * x, im * x}; }
};

constexpr double factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }
constexpr double sine_term(int n) { return (n % 2 ? -1 : 1) / factorial(2 * n + 1); }
constexpr double cosine_term(int n) { return (n % 2 ? -1 : 1) / factorial(2 * n); }
constexpr double arctangent_term(int n) { return (n % 2 ? -1.0 : 1.0) / (2 * n + 1); }
constexpr double exponential_term(int n) { return 1 / factorial(n); }

// The sum of TERM(n) x^n for n below COUNT.
template <double (*TERM)(int), int COUNT, int FIRST = 0, class V>
INLINE V series(V x) {
    constexpr typename Traits<V>::Number term = TERM(FIRST);
    if constexpr (FIRST + 1 == COUNT) return V{} + term;
    else return series<TERM, COUNT, FIRST + 1>(x) * x + term;
}

template <class V>
INLINE V nearest_whole(V x) { return (x + Traits<V>::ROUNDER) - Traits<V>::ROUNDER; }

// exp(j (rest + quarters pi / 2)), for a rest within pi / 4 and whole quarters.
template <class V>
INLINE ComplexOf<V> turned(V rest, V quarters) {
    using T = Traits<V>;
    using Bits = typename T::Bits;
    const V square = rest * rest;
    const Bits cos = Bits(series<cosine_term, T::SINGLE ? 5 : 9>(square));
    const Bits sin = Bits(series<sine_term, T::SINGLE ? 5 : 8>(square) * rest);
    const Bits count = Bits(quarters + T::ROUNDER), swap = (cos ^ sin) & -(count & 1);
    return {V(cos ^ swap ^ (((count + 1) & 2) << (T::BITS - 2))), V(sin ^ swap ^ ((count & 2) << (T::BITS - 2)))};
}

// exp(j 2 pi cycles)
template <class V>
INLINE ComplexOf<V> phasor_of_cycles(V cycles) {
    const V quarters = nearest_whole(cycles * 4);
    return turned((cycles * 4 - quarters) * typename Traits<V>::Number(PI / 2), quarters);
}

// exp(j radians). The leading part of pi / 2 has few bits, so that its multiples are exact.
template <class V>
INLINE ComplexOf<V> phasor(V radians) {
    using Number = typename Traits<V>::Number;
    constexpr Number leading = 201.0 / 128, trailing = PI / 2 - leading;
    const V quarters = nearest_whole(radians * Number(2 / PI));
    return turned(radians - quarters * leading - quarters * trailing, quarters);
}

template <class V, class Mask>
INLINE V where(Mask mask, V yes, V no) { return V((mask & Mask(yes)) | (~mask & Mask(no))); }

template <class V>
INLINE V at_least(V x, V low) { return where(x < low, low, x); }

template <class V>
INLINE V square_root(V x) {
    for (int lane = 0; lane < Traits<V>::LANES; ++lane) x[lane] = std::sqrt(x[lane]);
    return x;
}

template <class V>
INLINE V arctangent(V y, V x) {
    using Number = typename Traits<V>::Number;
    const V across = at_least(y, -y), along = at_least(x, -x);
    const auto steep = across > along;
    const V low = where(steep, along, across), high = where(steep, across, along);
    const auto upper = low > high * Number(std::sqrt(2.0) - 1);  // Beyond pi / 8, count from pi / 4.
    const V tiny = V{} + std::numeric_limits<Number>::min();
    const V tangent = where(upper, low - high, low) / at_least(where(upper, low + high, high), tiny);
    V angle = series<arctangent_term, Traits<V>::SINGLE ? 8 : 20>(tangent * tangent) * tangent;
    angle = where(upper, angle + Number(PI / 4), angle);
    angle = where(steep, Number(PI / 2) - angle, angle);
    angle = where(x < 0, Number(PI) - angle, angle);
    return where(y < 0, -angle, angle);
}

// 2^x, for x within 120 of zero. Beyond that it stays at the limit.
template <class V>
INLINE V power_of_two(V x) {
    using T = Traits<V>;
    x = -at_least(-at_least(x, V{} - 120), V{} - 120);
    const V whole = nearest_whole(x);
    const auto exponent = (typename T::Bits(whole + T::ROUNDER) << T::MANTISSA) + typename T::Bits(V{} + 1);
    return series<exponential_term, T::SINGLE ? 8 : 14>((x - whole) * typename T::Number(LN2)) * V(exponent);
}

// Lane n of the result is lane PICK(n, lanes) of `first` followed by `second`.
template <int (*PICK)(int, int), class V, int... N>
INLINE V shuffled(V first, V second, std::integer_sequence<int, N...>) {
#if defined(__clang__)
    return __builtin_shufflevector(first, second, PICK(N, sizeof...(N))...);
#else
    return __builtin_shuffle(first, second, typename Traits<V>::Bits{PICK(N, sizeof...(N))...});
#endif
}

template <int (*PICK)(int, int), class V>
INLINE V shuffled(V first, V second) {
    return shuffled<PICK>(first, second, std::make_integer_sequence<int, Traits<V>::LANES>());
}

constexpr int zip_low(int n, int lanes) { return n / 2 + n % 2 * lanes; }
constexpr int zip_high(int n, int lanes) { return zip_low(n, lanes) + lanes / 2; }
constexpr int zip_low_backwards(int n, int lanes) { return zip_low((lanes - 1 - n) ^ 1, lanes); }
constexpr int zip_high_backwards(int n, int lanes) { return zip_high((lanes - 1 - n) ^ 1, lanes); }
template <int STEP>
constexpr int swap_blocks(int n, int) { return n ^ STEP; }
constexpr int swap_pairs(int n, int) { return n ^ 1; }
constexpr int even_twice(int n, int) { return n & ~1; }
constexpr int odd_twice(int n, int) { return n | 1; }
constexpr int even_of_first(int n, int lanes) { return n + n % 2 * lanes; }
