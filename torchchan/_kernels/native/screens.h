// Blockage model B, (7.6-29) and (7.6-30), as `options.blockage.ray_amplitudes`: what screens leave of each ray.

struct ScreenJob {
    Tensor amplitude;        // The result: contiguous, [B, bs, ut, path, ray]
    Tensor zenith, azimuth;  // Of arrival, contiguous
    Tensor offsets;          // [B, bs, ut, screen, 3] in m, from the user to each screen's centre
    Tensor sizes;            // [screen, 2] in m
    Tensor wavelength;       // [B] in m
    Tensor distance;         // [B, bs, ut] in m, the length of path 0
};

class ScreenWorker {
    const ScreenJob& job;

    // F_1 + F_2 in one view. The centre is `reach` along the ray and `offset` beside it. A DIRECT ray ends at `span`.
    template <bool DIRECT>
    static INLINE Vec shadow(Vec offset, Real size, Vec reach, Vec span, Real per_root) {
        Vec total{};
        for (const Vec inside : {size / 2 - offset, size / 2 + offset}) {
            const auto detour = [&](Vec leg) {
                leg = at_least(leg, all(1e-10));
                return square_root(inside * inside + leg * leg) + leg;
            };
            const Vec root = square_root(DIRECT ? 1 / (1 / detour(reach) + 1 / detour(span - reach)) : detour(reach));
            total += arctangent(inside * Real(PI / 2 * per_root), root);
        }
        return total * Real(1 / PI);
    }

    template <bool DIRECT>
    void block(const Link& link, Index begin, Index end) const {
        const Real per_root = std::sqrt(PI / *job.wavelength.at<Real>(link.sample));
        const Vec span = all(*link.in(job.distance));
        for (Index first = begin; first < end; first += LANES) {
            const Index bytes = std::min<Index>(LANES, end - first) * sizeof(Real);
            Vec zenith{}, azimuth{}, passed = all(1);
            std::memcpy(&zenith, link.in(job.zenith) + first, bytes);
            std::memcpy(&azimuth, link.in(job.azimuth) + first, bytes);
            const Complex z = phasor(zenith), a = phasor(azimuth);
            for (Index screen = 0; screen < job.sizes.size[0]; ++screen) {
                const auto to = [&](int axis) { return *job.offsets.at<Real>(link.sample, link.bs, link.ut, screen, axis); };
                const Real width = *job.sizes.at<Real>(screen, 0), height = *job.sizes.at<Real>(screen, 1);
                const Vec ahead = to(0) * a.re + to(1) * a.im, reach = ahead * z.im + to(2) * z.re;
                const Vec top = shadow<DIRECT>(to(1) * a.re - to(0) * a.im, width, ahead, span * z.im, per_root);
                const Vec side = shadow<DIRECT>(ahead * z.re - to(2) * z.im, height, reach, span, per_root);
                const auto between_ends = DIRECT ? (reach > 0) & (reach < span) : reach > 0;
                passed *= 1 - top * side * where(between_ends, all(1), Vec{});
            }
            std::memcpy(link.in(job.amplitude) + first, &passed, bytes);
        }
    }

  public:
    explicit ScreenWorker(const ScreenJob& job) : job(job) {}

    void operator()(Index number) const {
        const Link link(number, job.amplitude);
        const Index paths = job.amplitude.size[3], rays = job.amplitude.size[4];
        block<true>(link, 0, rays);
        block<false>(link, rays, paths * rays);
    }
};

inline bool screens(const Tensor* tensors, const double*, Threads threads) {
    const auto& job = *reinterpret_cast<const ScreenJob*>(tensors);
    const Index links = count_links(job.amplitude);
    return threads.for_work(1e5 * links * job.sizes.size[0]).run<ScreenWorker>(job, links);
}
