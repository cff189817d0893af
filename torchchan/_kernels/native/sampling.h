// Steps 5 to 10 of one link at a time, as `samplers.clusters` and `samplers.rays` put them together from `functional`.
//
// Each tensor begins with [B, bs, ut], or has those axes after a first one of size 4.

inline Real safe_log(Real x) { return std::log(std::max(x, Real(1e-30))); }
inline Real safe_sqrt(Real x) { return x / std::sqrt(std::max(x, Real(1e-20))); }
inline Real from_db(Real x) { return std::exp(x * Real(LN10 / 10)); }

// A link's entries in tensors: `link[tensor]` if there is one, and `link(tensor, n)` along the next axis.
struct Entries : Link {
    using Link::Link;
    Real& operator[](const Tensor& tensor) const { return *in(tensor); }
    Real& operator()(const Tensor& tensor, Index n) const { return in(tensor)[n * tensor.stride[3]]; }
    Real& of_four(const Tensor& tensor, int first, Index n) const { return *tensor.at<Real>(first, sample, bs, ut, n); }
    bool is(const Tensor& flags) const { return *flags.at<bool>(sample, bs, ut); }
};

struct ClusterJob {
    Tensor delay, power, angles, order, least_delay, shadowing_db, c_tau;  // The results, as in `ClusterDraw`
    Tensor uniform, shadowing, sign, jitter;                               // The draws
    Tensor ds, k_db, spreads[4], los_vector, zod_offset, indoor, has_los_ray;
    Tensor r_tau, zeta_db, scaling, used;
};

struct ClusterSettings {
    double laplacian_azimuths, consistent;
};

class ClusterWorker {
    const ClusterJob& job;
    const ClusterSettings& settings;
    const Index count;
    std::vector<Real> delays, powers;

  public:
    explicit ClusterWorker(const Job<ClusterJob, ClusterSettings>& given)
        : job(given.tensors), settings(given.settings), count(job.delay.size[3]), delays(count), powers(count) {}

    void operator()(Index number) {
        const Entries link(number, job.delay);
        const Real ds = link[job.ds], k_db = link[job.k_db], r_tau = link[job.r_tau];
        Real c[3];  // (7.5-3), (7.5-10) and (7.5-15)
        for (int n = 0; n < 3; ++n) {
            Real sum = 0;
            for (int power = 3; power >= 0; --power) sum = sum * k_db + link(job.scaling, 3 * power + n);
            c[n] = std::max(std::abs(sum), Real(0.01));
        }
        link[job.c_tau] = c[0];

        // Step 5, sorting by insertion
        Index* const order = job.order.at<Index>(link.sample, link.bs, link.ut);
        for (Index n = 0; n < count; ++n) {
            const Real delay = -r_tau * ds * safe_log(link(job.uniform, n) * link(job.used, n));
            Index place = n;
            for (; place && delay < delays[place - 1]; --place)
                delays[place] = delays[place - 1], order[place] = order[place - 1];
            delays[place] = delay, order[place] = n;
        }
        const Real least = link[job.least_delay] = delays[0];
        const auto drawn = [&](Index n) { return settings.consistent ? order[n] : n; };

        // Step 6
        Real total = 0, strongest = 0;
        for (Index n = 0; n < count; ++n) {
            const Real shadowing_db = link(job.shadowing_db, n) = -link[job.zeta_db] * link(job.shadowing, drawn(n));
            const Real decay = link(job.used, n) ? std::exp((delays[n] - least) * ((1 - r_tau) / (r_tau * ds))) : 0;
            total += powers[n] = decay / from_db(shadowing_db) * link(job.used, n);
        }
        for (Real& power : powers) strongest = std::max(strongest, power /= total);
        const Real k_r = link.is(job.has_los_ray) ? from_db(k_db) : 0, peak = std::max(strongest, powers[0] + k_r);

        // Step 7
        const Real x = link(job.los_vector, 0) + Real(1e-10), y = link(job.los_vector, 1);
        const Real aod = std::atan2(y, x), zod = std::atan2(std::sqrt(x * x + y * y), link(job.los_vector, 2));
        const Real zoa = link.is(job.indoor) ? Real(PI / 2) : Real(PI) - zod;
        const Real mean[4] = {aod, aod + Real(PI), zod + link[job.zod_offset], zoa};
        Real first[4] = {};
        for (Index n = 0; n < count; ++n) {
            const Real kept = powers[n] >= strongest * from_db(-25);
            link(job.delay, n) = (delays[n] - least) / c[0] * kept, link(job.power, n) = powers[n] * kept;
            const Real depth = -safe_log((powers[n] + (n ? 0 : k_r)) / peak);
            const Real azimuth = (settings.laplacian_azimuths ? depth : Real(2 / 1.4) * safe_sqrt(depth)) / c[1];
            for (int a = 0; a < 4; ++a) {
                const Real sign = link.of_four(job.sign, a, drawn(n)), primed = a < 2 ? azimuth : depth / c[2];
                const Real jitter = link.of_four(job.jitter, a, drawn(n));
                const Real offset = (((sign > 0) - (sign < 0)) * primed + jitter / 7) * link[job.spreads[a]] * kept;
                if (n == 0 && link.is(job.has_los_ray)) first[a] = offset;
                link.of_four(job.angles, a, n) = offset - first[a] + mean[a];
            }
        }
    }
};

struct RayJob {
    Tensor delay, angles, magnitude, phase;                        // The results, contiguous
    Tensor cluster, sub_delay, share, offsets, xpr, drawn_phase;   // `RayOffsets`, from `share` on contiguous along the rays
    Tensor cluster_delay, cluster_power, cluster_angles;           // `Clusters`
    Tensor k_db, has_los_ray, mean, los_vector;                    // The means are step 4's. The vector is float64.
    Tensor c_ds, c_asd, c_asa, c_zsa, xpr_mean_db, xpr_std_db;
};

struct RaySettings {
    double cycles_per_metre;  // Zero if the LOS ray keeps its random phase
};

class RayWorker {
    const RayJob& job;
    const RaySettings& settings;
    const Index paths, rays;
    std::vector<Vec> leaks;  // [path, ray]: sqrt(1 / kappa)

  public:
    explicit RayWorker(const Job<RayJob, RaySettings>& given)
        : job(given.tensors), settings(given.settings), paths(job.angles.size[4]), rays(job.angles.size[5]),
          leaks(divide_up(paths * rays, LANES)) {}

    void operator()(Index number) {
        const Entries link(number, job.delay);
        const Index rays = this->rays;
        Real* const leak = reinterpret_cast<Real*>(leaks.data());
        const Real xpr_mean = link[job.xpr_mean_db], xpr_std = link[job.xpr_std_db];
        for (Index path = 0; path < paths; ++path) {
            const Real* normal = &link(job.xpr, path);
            for (Index m = 0; m < rays; ++m) leak[path * rays + m] = xpr_mean - xpr_std * normal[m];
        }
        for (Vec& value : leaks) value = power_of_two(value * Real(-LN10 / LN2 / 20));  // (7.5-21)
        std::fill_n(leak, rays, Real(0));

        const Real k_r = link.is(job.has_los_ray) ? from_db(link[job.k_db]) : 0;
        const Real c_zsd = Real(PI / 180 * 3 / 8) * std::pow(Real(10), link(job.mean, 5));  // (7.5-20)
        const Real spreads[4] = {link[job.c_asd], link[job.c_asa], c_zsd, link[job.c_zsa]};
        for (Index path = 0; path < paths; ++path) {
            const Index n = *job.cluster.at<Index>(link.sample, link.bs, link.ut, path);
            if (n < 0 || n >= job.cluster_delay.size[3]) throw std::out_of_range("cluster");
            link(job.delay, path) = link(job.cluster_delay, n) + link(job.sub_delay, path) * link[job.c_ds];
            const Real amplitude = safe_sqrt((path ? link(job.cluster_power, n) : k_r) / (k_r + 1));  // (7.5-30)
            const Real *share = &link(job.share, path), *cross = leak + path * rays;
            for (int a = 0; a < 4; ++a) {
                const Real centre = *job.cluster_angles.at<Real>(link.sample, link.bs, link.ut, n, a);
                const Real *offset = &link.of_four(job.offsets, a, path), spread = spreads[a];
                Real* __restrict angle = &link.of_four(job.angles, a, path);
                Real* __restrict magnitude = &link.of_four(job.magnitude, a, path);
                for (Index m = 0; m < rays; ++m) {
                    const Real whole = centre + spread * offset[m], rounder = Traits<Vec>::ROUNDER;
                    const Real wrapped = whole - Real(2 * PI) * (whole * Real(0.5 / PI) + rounder - rounder);
                    angle[m] = a < 2 ? wrapped : std::abs(wrapped);
                    magnitude[m] = amplitude * share[m] * (a == 1 || a == 2 ? cross[m] : 1);
                }
                std::copy_n(&link.of_four(job.drawn_phase, a, path), rays, &link.of_four(job.phase, a, path));
            }
        }

        // (7.5-29)
        const double* d = job.los_vector.at<double>(link.sample, link.bs, link.ut);
        const Index step = job.los_vector.stride[3];
        const double length = std::sqrt(d[0] * d[0] + d[step] * d[step] + d[2 * step] * d[2 * step]);
        const double cycles = length * -settings.cycles_per_metre;
        const Real direct = cycles ? 2 * PI * (cycles - std::trunc(cycles)) : link.of_four(job.drawn_phase, 0, 0);
        for (int a = 0; a < 4; ++a) std::fill_n(&link.of_four(job.phase, a, 0), rays, a == 3 ? direct + Real(PI) : direct);
    }
};

inline bool clusters(const Tensor* tensors, const double* numbers, Threads threads) {
    const Job<ClusterJob, ClusterSettings> job(tensors, numbers);
    const Index links = count_links(job.tensors.delay);
    return threads.for_work(4e4 * links).run<ClusterWorker>(job, links);
}

inline bool rays(const Tensor* tensors, const double* numbers, Threads threads) {
    const Job<RayJob, RaySettings> job(tensors, numbers);
    const Index links = count_links(job.tensors.delay);
    return threads.for_work(1e5 * links).run<RayWorker>(job, links);
}
