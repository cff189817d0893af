// Step 4's random fields, as `options.randomness.layered_waves`: for each link and parameter, a sum of plane waves.

struct WaveJob {
    Tensor normal;    // The result, [B, bs, ut, parameter]
    Tensor start;     // [B, bs, 1, parameter, wave]
    Tensor hop;       // [B, bs, 1, 1, wave]
    Tensor travel;    // [B, bs, ut, 1, wave]. These three are contiguous along the waves.
    Tensor layer;     // [B, bs, ut]
    Tensor distance;  // [B, bs, ut, parameter], the correlation distance
};

struct WaveWorker {
    const WaveJob& job;

    explicit WaveWorker(const WaveJob& job) : job(job) {}

    void operator()(Index number) const {
        const Entries link(number, job.normal);
        const Index count = job.normal.size[3], waves = job.travel.size[4];
        if (waves % LANES) throw std::out_of_range("waves");
        const Real *hop = link.in(job.hop), *travel = link.in(job.travel);
        const double scale = std::sqrt(2.0 / waves), cubic = 1.0 / (16 * waves);
        for (Index n = 0; n < count; ++n) {
            const Real* start = &link(job.start, n);
            Vec cosines{};
            for (Index wave = 0; wave < waves; wave += LANES) {
                const Vec phase = load(start + wave) + load(hop + wave) * link[job.layer];
                cosines += phasor(phase + load(travel + wave) / link(job.distance, n)).re;
            }
            const double total = scale * sum_of_lanes(cosines);
            link(job.normal, n) = (1 - 3 * cubic) * total + cubic * total * total * total;
        }
    }
};

inline bool waves(const Tensor* tensors, const double*, Threads threads) {
    const auto& job = *reinterpret_cast<const WaveJob*>(tensors);
    const Index links = count_links(job.normal);
    return threads.for_work(1e4 * links).run<WaveWorker>(job, links);
}
