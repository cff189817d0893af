// Step 4 of one link at a time: `RandomSource.field`, then `cross_correlate` and `large_scale_parameters`.

constexpr int PARAMETERS = 7;

struct LargeScaleJob {
    Tensor result;               // [parameter, B, bs, ut], in the order of `LargeScale`
    Tensor angles;               // [B, bs, 1, parameter + 2, wave]: each parameter's phases, the direction and the hop
    Tensor wavenumber;           // [wave]. These two are contiguous along the waves.
    Tensor position, layer;      // [B, bs, ut, 3] and [B, bs, ut]
    Tensor distance, mean, std;  // [B, bs, ut, parameter]
    Tensor root;                 // [B, bs, ut, parameter, parameter]
};

struct LargeScaleWorker {
    const LargeScaleJob& job;

    explicit LargeScaleWorker(const LargeScaleJob& job) : job(job) {}

    // A short wave's phase runs to thousands of radians, so each step rounds as PyTorch's does.
    void draw_fields(const Entries& link, Real* normal) const {
        const Index waves = job.wavenumber.size[0];
        if (waves % LANES) throw std::out_of_range("waves");
        const auto wide = [](Vec x) { return __builtin_convertvector(x, Wide); };
        const auto narrow = [](Wide x) { return __builtin_convertvector(x, Vec); };
        Vec cosines[PARAMETERS] = {};
        for (Index wave = 0; wave < waves; wave += LANES) {
            const auto angle = [&](int row) { return load(&link(job.angles, row) + wave); };
            const auto direction = phasor(wide(angle(PARAMETERS)));
            const auto along = [&](Wide unit, int axis) { return rounded(narrow(unit) * link(job.position, axis)); };
            const Vec travel = (along(direction.re, 0) + along(direction.im, 1)) * load(job.wavenumber.at<Real>(wave));
            const Vec hop = rounded(angle(PARAMETERS + 1) * link[job.layer]);
            for (int n = 0; n < PARAMETERS; ++n) cosines[n] += phasor(angle(n) + hop + travel / link(job.distance, n)).re;
        }
        const double scale = std::sqrt(2.0 / waves), cubic = 1.0 / (16 * waves);
        for (int n = 0; n < PARAMETERS; ++n) {
            const double total = scale * sum_of_lanes(cosines[n]);
            normal[n] = (1 - 3 * cubic) * total + cubic * total * total * total;
        }
    }

    // Keeps a product from being fused with the sum that follows.
    static INLINE Vec rounded(Vec x) {
        asm("" : "+m"(x));
        return x;
    }

    void operator()(Index number) const {
        const Entries link(number, job.layer);
        Real normal[PARAMETERS], gaussian[PARAMETERS];
        draw_fields(link, normal);
        for (int n = 0; n < PARAMETERS; ++n) {
            Real correlated = 0;
            for (int m = 0; m < PARAMETERS; ++m) correlated += (&link(job.root, n))[m * job.root.stride[4]] * normal[m];
            gaussian[n] = link(job.mean, n) + link(job.std, n) * correlated;
        }
        const auto spread = [&](int n) { return std::pow(Real(10), gaussian[n]); };
        const auto radians = [&](int n, Real most) { return std::min(spread(n), most) * Real(PI / 180); };
        const Real values[PARAMETERS] = {spread(2),      radians(3, 104), radians(4, 104), radians(5, 52),
                                         radians(6, 52), std::clamp<Real>(gaussian[1], -200, 200), gaussian[0]};
        for (int n = 0; n < PARAMETERS; ++n) *job.result.at<Real>(n, link.sample, link.bs, link.ut) = values[n];
    }
};

inline bool large_scale(const Tensor* tensors, const double*, Threads threads) {
    const auto& job = *reinterpret_cast<const LargeScaleJob*>(tensors);
    const Index links = count_links(job.layer);
    return threads.for_work(1e4 * links).run<LargeScaleWorker>(job, links);
}
