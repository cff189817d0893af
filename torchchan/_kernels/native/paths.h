// The sum over paths, as `functional.frequency_response`: written out, measured, or applied to a signal.
//
// A row is one (bs port, ut port, time) of a link. With a = a path's gain and (c, s) = the cosine and sine of
// 2 pi f tau, the four real sums of Re a and Im a times c and s give a row at f and at -f. So a grid that is symmetric
// about its middle subcarrier takes half the arithmetic.

struct PathTensors {
    Tensor result;
    Tensor gains;        // Complex and contiguous, [B, bs, ut, path, bs port, ut port, time]
    Tensor delay;        // [B, bs, ut, path]
    Tensor frequencies;  // [f], contiguous
    Tensor scale;        // [B, bs, ut], or absent
    Tensor signal;       // Complex [B, rx, tx, tx port, time, f], contiguous along f; or absent
};

struct PathJob : PathTensors {
    Index links, paths, rows, width;
    bool uplink = true, conjugate = false;
    Index parts = 1;  // Into how many items the work of a link, or of a receiver, is cut.

    // Offset k stands for subcarrier `first + k` if k < `above`, and negated for `middle - 1 - k` if k < `below`.
    Index middle, first, above, below;
    std::vector<Vec> offsets;

    explicit PathJob(const Tensor* tensors) : PathTensors(*reinterpret_cast<const PathTensors*>(tensors)) {
        const Index* size = gains.size;
        links = count_links(gains), paths = size[3], rows = size[4] * size[5] * size[6];
        width = frequencies.size[0], middle = width / 2;
        const Real* f = frequencies.at<Real>(0);
        bool symmetric = f[middle] == 0;
        for (Index k = 1; middle + k < width; ++k) symmetric &= f[middle + k] == -f[middle - k];
        first = symmetric ? middle + 1 : 0, above = width - first, below = symmetric ? middle : 0;
        offsets.resize(divide_up(std::max(above, below), LANES));
        for (Index k = 0; k < std::max(above, below); ++k)
            offsets[k / LANES][k % LANES] = symmetric ? -f[middle - 1 - k] : f[k];
    }

    Threads share(Threads threads, Index wholes, Index most_parts) {
        threads = threads.for_work(2.0 * links * paths * rows * (width + 32));
        if (threads.count > 1) parts = std::max<Index>(1, std::min(divide_up(4 * threads.count, wholes), most_parts));
        return threads;
    }
};

// So many rows' sums fit in the registers.
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int TILE = 4;
#else
constexpr int TILE = 3;
#endif

// The two things that can become of a tile's rows. Each takes the real numbers of row r from the nth on, as a vector
// or as a shorter run. `fetch` may ask for a share of the next tile's memory while this one is summed.

struct Written {
    Real* out;
    Index pitch;

    INLINE void take(int r, Index n, Vec h) const { store(out + r * pitch + n, h); }
    INLINE void take(int r, Index n, const Real* h, Index size) const { std::copy_n(h, size, out + r * pitch + n); }
    INLINE void fetch(Index k) const {
        for (Index n = 0; n < 4 * TILE * VECTOR_BYTES; n += 64)
            __builtin_prefetch(reinterpret_cast<char*>(out + TILE * pitch + 4 * TILE * k) + n, 1);
    }
};

// y = h x in a `fresh` row of y, and otherwise y += h x.
struct Applied {
    const Real* x[TILE];
    Real* y[TILE];
    bool fresh[TILE];

    INLINE void take(int r, Index n, Vec h) const {
        const Vec sent = load(x[r] + n), crossed = shuffled<odd_twice>(h, h) * shuffled<swap_pairs>(sent, sent);
        const Vec heard = shuffled<even_twice>(h, h) * sent + crossed * shuffled<even_of_first>(all(-1), all(1));
        store(y[r] + n, fresh[r] ? heard : heard + load(y[r] + n));
    }
    INLINE void take(int r, Index n, const Real* h, Index size) const {
        for (const Real* end = h + size; h < end; h += 2, n += 2) {
            const auto heard = ComplexOf<Real>{h[0], h[1]} * ComplexOf<Real>{x[r][n], x[r][n + 1]};
            y[r][n] = fresh[r] ? heard.re : heard.re + y[r][n];
            y[r][n + 1] = fresh[r] ? heard.im : heard.im + y[r][n + 1];
        }
    }
    INLINE void fetch(Index) const {}
};

class PathWorker {
  protected:
    const PathJob& job;
    Index live = 0;                  // How many of the link's paths have power
    std::vector<const Real*> gains;  // [live path], each [row, 2]
    std::vector<Complex> tones;      // [offset / LANES, live path]: (c, s)
    std::vector<Real> packed;        // [live path, TILE, 2]
    Real scale = 1;

    explicit PathWorker(const PathJob& job)
        : job(job), gains(job.paths), tones(job.offsets.size() * job.paths), packed(job.paths * TILE * 2) {}

    void prepare(Index number) {
        const Link link(number, job.gains);
        Real* delays = packed.data();
        live = 0;
        for (Index path = 0; path < job.paths; ++path) {
            const Real* values = job.gains.at<Real>(0) + (number * job.paths + path) * job.rows * 2;
            if (std::all_of(values, values + job.rows * 2, [](Real x) { return x == 0; })) continue;
            delays[live] = link.in(job.delay)[path * job.delay.stride[3]] * (job.conjugate ? -1 : 1);
            gains[live++] = values;
        }
        Complex* tone = tones.data();
        for (const Vec& offset : job.offsets)
            for (Index path = 0; path < live; ++path) *tone++ = phasor_of_cycles(offset * delays[path]);
        scale = job.scale ? *link.in(job.scale) : 1;
    }

    // Sums `count` <= TILE rows of the prepared link.
    template <class Use>
    void sum(const Index* rows, int count, const Use use) {
        const Index paths = live;
        const Real scale_re = scale, scale_im = job.conjugate ? -scale : scale;
        Real* const tile = packed.data();
        Real middle[TILE][2] = {};
        for (Index path = 0; path < paths; ++path)
            for (int r = 0; r < TILE; ++r) {
                const Real* gain = gains[path] + 2 * rows[std::min(r, count - 1)];
                middle[r][0] += tile[(path * TILE + r) * 2] = gain[0] * scale_re;
                middle[r][1] += tile[(path * TILE + r) * 2 + 1] = gain[1] * scale_im;
            }
        for (int r = 0; r < count && job.first > 0; ++r) use.take(r, 2 * job.middle, middle[r], 2);

        const Complex* tone = tones.data();
        for (Index k = 0, last = job.offsets.size() * LANES; k < last; k += LANES) {
            const Index above = std::clamp<Index>(job.above - k, 0, LANES), up = 2 * (job.first + k);
            const Index below = std::clamp<Index>(job.below - k, 0, LANES), down = 2 * (job.middle - k - below);
            use.fetch(k);
            Vec re_c[TILE] = {}, re_s[TILE] = {}, im_c[TILE] = {}, im_s[TILE] = {};
            for (const Real *a = tile, *end = tile + paths * TILE * 2; a < end; a += TILE * 2, ++tone) {
                const Vec c = tone->re, s = tone->im;
#pragma GCC unroll 4
                for (int r = 0; r < TILE; ++r) {
                    re_c[r] += a[2 * r] * c, re_s[r] += a[2 * r] * s;
                    im_c[r] += a[2 * r + 1] * c, im_s[r] += a[2 * r + 1] * s;
                }
            }
#pragma GCC unroll 4
            for (int r = 0; r < TILE; ++r) {
                if (r >= count) break;
                const Complex plus{re_c[r] + im_s[r], im_c[r] - re_s[r]}, minus{re_c[r] - im_s[r], im_c[r] + re_s[r]};
                const Vec rising[2] = {shuffled<zip_low>(plus.re, plus.im), shuffled<zip_high>(plus.re, plus.im)};
                const Vec falling[2] = {shuffled<zip_high_backwards>(minus.re, minus.im),
                                        shuffled<zip_low_backwards>(minus.re, minus.im)};
                if (above == LANES) use.take(r, up, rising[0]), use.take(r, up + LANES, rising[1]);
                else if (above) take_some(use, r, up, rising[0], rising[1], 0, 2 * above);
                if (below == LANES) use.take(r, down, falling[0]), use.take(r, down + LANES, falling[1]);
                else if (below) take_some(use, r, down, falling[0], falling[1], 2 * (LANES - below), 2 * below);
            }
        }
    }

    // At the edge of the band, only `size` numbers of two vectors count.
    template <class Use>
    static INLINE void take_some(const Use& use, int r, Index n, Vec first, Vec second, Index skipped, Index size) {
        Real values[2 * LANES];
        store(values, first), store(values + LANES, second);
        use.take(r, n, values + skipped, size);
    }

    // Writes the rows from `row` on, up to TILE of them and before `end`, and returns their number.
    int write_from(Index row, Index end, Real* out) {
        Index rows[TILE];
        for (int r = 0; r < TILE; ++r) rows[r] = row + r;
        const int count = std::min<Index>(TILE, end - row);
        sum(rows, count, Written{out, 2 * job.width});
        return count;
    }
};

// The result [link] is the mean of |h|^2: the sum over pairs of paths of their gains' and their tones' inner products.
class PowerWorker : protected PathWorker {
    static constexpr double DEEP_FADE = 0.02;  // Below this share of the paths' power, that sum loses its digits.
    const Index blocks;
    std::vector<Vec> padded;    // [live path, block]: its gains
    std::vector<Complex> uses;  // Of each offset: at how many subcarriers, and at how many more above than below

    Real measure_rows() {
        std::vector<Real> values(TILE * job.width * 2);
        double total = 0;
        for (Index row = 0; row < job.rows; row += TILE)
            for (Index n = write_from(row, job.rows, values.data()) * job.width * 2; n--;) total += values[n] * values[n];
        return total / (job.rows * job.width);
    }

  public:
    explicit PowerWorker(const PathJob& job)
        : PathWorker(job), blocks(2 * divide_up(job.rows, LANES)), padded(job.paths * blocks), uses(job.offsets.size()) {
        for (Index k = 0; k < Index(uses.size()) * LANES; ++k) {
            uses[k / LANES].re[k % LANES] = (k < job.above) + (k < job.below);
            uses[k / LANES].im[k % LANES] = (k < job.above) - (k < job.below);
        }
    }

    void operator()(Index link) {
        prepare(link);
        job.result.at<Real>(0)[link] = measure();
    }

  protected:
    Real measure() {
        for (Index p = 0; p < live; ++p) std::memcpy(&padded[p * blocks], gains[p], job.rows * 2 * sizeof(Real));
        double own = 0, mutual = 0;
        for (Index p = 0; p < live; ++p) {
            Vec total{};
            for (Index q = 0; q <= p; ++q) {
                const Vec *a = &padded[p * blocks], *b = &padded[q * blocks];
                Vec same[2] = {}, crossed[2] = {};
                for (Index n = 0; n < blocks; n += 2)
                    for (int half = 0; half < 2; ++half) {
                        same[half] += a[n + half] * b[n + half];
                        crossed[half] += a[n + half] * shuffled<swap_pairs>(b[n + half], b[n + half]);
                    }
                const Vec plain = same[0] + same[1], mixed = crossed[0] + crossed[1];
                const Vec inner = sums_of_pairs(shuffled<even_of_first>(plain + shuffled<swap_pairs>(plain, plain),
                                                                        mixed - shuffled<swap_pairs>(mixed, mixed)));
                const Real re = inner[0], im = inner[1];
                if (q == p) {
                    own += re;
                    break;
                }
                Vec even{}, odd{};
                for (Index n = 0; n < Index(uses.size()); ++n) {
                    const Complex &u = tones[n * live + p], &v = tones[n * live + q];
                    even += (u.re * v.re + u.im * v.im) * uses[n].re, odd += (u.im * v.re - u.re * v.im) * uses[n].im;
                }
                total += even * re + odd * im;
                if (job.first > 0) mutual += re;  // At the middle subcarrier every tone is 1.
            }
            mutual += sum_of_lanes(total);
        }
        const double power = own + 2 * mutual / job.width;
        return power < DEEP_FADE * own ? measure_rows() : scale * scale * power / job.rows;
    }
};

// The result is complex and contiguous, [link, row, f]. With UNIT, each link that has any power gets the mean power 1.
template <bool UNIT>
struct ResponseWorker : std::conditional_t<UNIT, PowerWorker, PathWorker> {
    explicit ResponseWorker(const PathJob& job) : std::conditional_t<UNIT, PowerWorker, PathWorker>(job) {}

    void operator()(Index item) {
        const PathJob& job = this->job;
        const Index link = item / job.parts, part = item % job.parts, end = job.rows * (part + 1) / job.parts;
        this->prepare(link);
        if constexpr (UNIT) {
            const Real power = this->measure();
            this->scale *= power <= std::numeric_limits<Real>::min() ? 0 : 1 / std::sqrt(power);
        }
        for (Index row = job.rows * part / job.parts; row < end; row += TILE)
            this->write_from(row, end, job.result.at<Real>(0) + (link * job.rows + row) * job.width * 2);
    }
};

// The result is complex and contiguous, [B, rx, tx or 1, rx port, time, f]. With one place for tx, it is their sum.
struct SignalWorker : PathWorker {
    explicit SignalWorker(const PathJob& job) : PathWorker(job) {}

    void operator()(Index item) {
        const Tensor &x = job.signal, &y = job.result;
        const Index part = item % job.parts, rx = item / job.parts % y.size[1], sample = item / job.parts / y.size[1];
        const Index num_tx = x.size[2], tx_ports = x.size[3], rx_ports = y.size[3], times = y.size[4];
        const Index begin = rx_ports * times * part / job.parts, end = rx_ports * times * (part + 1) / job.parts;
        const Index rx_step = job.uplink ? tx_ports * times : times, tx_step = job.uplink ? times : rx_ports * times;
        for (Index tx = 0; tx < num_tx; ++tx) {
            prepare(sample * y.size[1] * num_tx + (job.uplink ? rx * num_tx + tx : tx * y.size[1] + rx));
            Index rows[TILE];
            Applied use{};
            int count = 0;
            for (Index n = begin; n < end; ++n) {
                const Index time = n / rx_ports, port = n % rx_ports;
                for (Index from = 0; from < tx_ports; ++from) {
                    rows[count] = port * rx_step + from * tx_step + time;
                    use.x[count] = x.at<Real>(sample, rx, tx, from, time);
                    use.y[count] = y.at<Real>(sample, rx, y.size[2] > 1 ? tx : 0, port, time);
                    use.fresh[count] = from == 0 && tx < y.size[2];
                    if (++count < TILE && (n + 1 < end || from + 1 < tx_ports)) continue;
                    sum(rows, count, use);
                    count = 0;
                }
            }
        }
    }
};

inline bool response(const Tensor* tensors, const double* numbers, Threads threads) {
    PathJob job(tensors);
    threads = job.share(threads, job.links, job.rows / 32);
    const Index items = job.links * job.parts;
    return numbers[0] ? threads.run<ResponseWorker<true>>(job, items) : threads.run<ResponseWorker<false>>(job, items);
}

inline bool mean_power(const Tensor* tensors, const double*, Threads threads) {
    PathJob job(tensors);
    return job.share(threads, job.links, 1).run<PowerWorker>(job, job.links);
}

inline bool transmit(const Tensor* tensors, const double* numbers, Threads threads) {
    PathJob job(tensors);
    job.uplink = numbers[0], job.conjugate = numbers[1];
    const Index* size = job.result.size;
    threads = job.share(threads, size[0] * size[1], std::min(size[3] * size[4], job.rows / 32));
    return threads.run<SignalWorker>(job, size[0] * size[1] * job.parts);
}
