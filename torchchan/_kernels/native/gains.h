// Step 11: from rays to path gains, as `functional.path_coefficients` on the fields of `Array.forward`.
//
// Each lane holds one path, so the sum over a path's rays is a sum of vectors. Paths without power are skipped.

struct End {
    Tensor orientation, velocity;  // [B, bs, ut, 3]
    Tensor positions, weights;     // [element, 3] and complex [location, element]
    Tensor slant_cos, slant_sin;   // [polarisation]

    Index locations() const { return weights ? weights.size[0] : positions.size[0]; }
    Index polarizations() const { return slant_cos.size[0]; }
};

struct GainTensors {
    Tensor gains;                     // The result: complex and contiguous, [B, bs, ut, path, bs port, ut port, time]
    Tensor angles, magnitude, phase;  // As in `Rays`
    Tensor scatterer_speed;
    Tensor carrier, times;            // float64 [B] and [B, time]
    Tensor keys, multipliers;         // For `TapFading`: int64 [B, bs, ut, port pair] and [path, ray]
    End ends[2];                      // The BS, then the user
};

// The amplitude is 2^(gain + max(slope x (angle off boresight)^2, floor)).
struct Element {
    double polarization_model, slope, floor, gain;
};

struct GainJob : GainTensors {
    const Element* elements;
    bool evenly_spaced;
    Index paths_per_item;
};

struct Triple {
    Vec x, y, z;
    INLINE Vec operator*(const Triple& v) const { return x * v.x + y * v.y + z * v.z; }
};

INLINE Triple combined(const Triple& u, Vec a, const Triple& v, Vec b) {
    return {u.x * a + v.x * b, u.y * a + v.y * b, u.z * a + v.z * b};
}

// (7.1-4): the array's x, y and z axes in global coordinates.
struct Frame {
    Triple x, y, z;
    explicit Frame(const Triple& orientation) {
        const Complex a = phasor(orientation.x), b = phasor(orientation.y), g = phasor(orientation.z);
        const Triple left{-a.im, a.re, Vec{}}, up{a.re * b.im, a.im * b.im, b.re};
        x = {a.re * b.re, a.im * b.re, -b.im};
        y = combined(left, g.re, up, g.im);
        z = combined(up, g.re, left, -g.im);
    }
};

// Writes (F_theta, F_phi) of each polarisation as (re, im), and returns the ray's direction in the array's frame.
INLINE Triple fields(const End& end, const Element& element, const Frame& frame, Vec zenith, Vec azimuth,
                     Complex* field) {
    constexpr Real NUDGE = 1e-10, POLE_NUDGE = std::max(NUDGE, 2 * std::numeric_limits<Real>::epsilon());
    const auto below = zenith > Real(PI / 2);
    const Complex mirrored = phasor(where(below, Real(PI) - zenith, zenith)), a = phasor(azimuth);
    const Vec cos_zenith = where(below, -mirrored.re, mirrored.re), sin_zenith = mirrored.im;
    const Triple direction{sin_zenith * a.re, sin_zenith * a.im, cos_zenith};
    const Triple local{direction * frame.x, direction * frame.y, direction * frame.z};

    // (7.1-16) and (7.1-17): exp(j psi) for an element with this pole, times the sine of the local zenith angle.
    const auto displacement = [&](const Triple& pole) -> Complex {
        return {pole.z * sin_zenith - (pole.x * a.re + pole.y * a.im) * cos_zenith + POLE_NUDGE,
                pole.x * a.im - pole.y * a.re};
    };
    const auto length = [](const Complex& z) { return square_root(z.re * z.re + z.im * z.im); };
    const Complex upright = displacement(frame.z);
    const Vec sine = length(upright);

    Vec amplitude = all(1);
    if (element.slope != 0 || element.gain != 0) {
        const Vec elevation = arctangent(local.z, sine), bearing = arctangent(local.y, local.x + NUDGE);
        const Vec exponent = (elevation * elevation + bearing * bearing) * Real(element.slope);
        amplitude = power_of_two(at_least(exponent, all(element.floor)) + Real(element.gain));
    }
    for (Index q = 0; q < end.polarizations(); ++q) {
        const Complex slant{all(*end.slant_cos.at<Real>(q)), all(*end.slant_sin.at<Real>(q))};
        if (element.polarization_model == 1) {  // (7.3-3)
            const Complex slanted = displacement(combined(frame.z, slant.re, frame.y, -slant.im));
            field[q] = slanted * (amplitude / length(slanted));
        } else {  // (7.3-4) and (7.3-5)
            field[q] = upright * slant * (amplitude / sine);
        }
    }
    return local;
}

// The speed along a ray, in float64: float32 cannot count seconds of cycles.
INLINE Wide speed_along(Vec zenith, Vec azimuth, const Triple& velocity) {
    const auto wide = [](Vec x) { return __builtin_convertvector(x, Wide); };
    const auto z = phasor(wide(zenith)), a = phasor(wide(azimuth));
    return z.im * (a.re * wide(velocity.x) + a.im * wide(velocity.y)) + z.re * wide(velocity.z);
}

class GainWorker {
    static constexpr Index TIMES = 16;  // At a time, so that their terms stay in the cache.

    struct Ray {
        Vec angles[4], magnitude[4], phase[4], scatterer_speed;
    };

    const GainJob& job;
    const End &bs, &ut;
    const Index paths, count, ut_ports, times, width, per_path;
    Index chosen[LANES];  // The number of each lane's path among all links' paths.
    Triple orientation[2] = {}, velocity[2] = {};
    std::vector<Ray> rays;
    std::vector<Triple> local[2];
    std::vector<Complex> coupled, steering, product, rest, clock, sums;
    struct Shift { Wide hertz; };
    std::vector<Shift> shifts;
    const double* seconds[LANES];

    bool has_power(Index path) const {
        const Tensor& m = job.magnitude;
        const Real* first = Link(path / paths, m).in(m) + path % paths * m.stride[3];
        for (Index ray = 0; ray < count; ++ray)
            for (int n = 0; n < 4; ++n)
                if (first[ray * m.stride[4] + n / 2 * m.stride[5] + n % 2 * m.stride[6]] != 0) return true;
        return false;
    }

    void gather(int lane) {
        const Link link(chosen[lane] / paths, job.angles);
        const auto copy = [&](const Tensor& from, Index offset, Vec& first) {
            const Real* values = link.in(from) + chosen[lane] % paths * from.stride[3] + offset;
            char* to = reinterpret_cast<char*>(&first) + lane * sizeof(Real);
            for (Index ray = 0, step = from.stride[4]; ray < count; ++ray)
                std::memcpy(to + ray * sizeof(Ray), values + ray * step, sizeof(Real));
        };
        const auto cell = [](const Tensor& matrix, int n) { return n / 2 * matrix.stride[5] + n % 2 * matrix.stride[6]; };
        for (int n = 0; n < 4; ++n) {
            copy(job.angles, n * job.angles.stride[5], rays[0].angles[n]);
            if (job.keys && n) continue;
            copy(job.magnitude, cell(job.magnitude, n), rays[0].magnitude[n]);
            copy(job.phase, cell(job.phase, n), rays[0].phase[n]);
        }
        if (job.scatterer_speed) copy(job.scatterer_speed, 0, rays[0].scatterer_speed);
        const auto copy_triple = [&](const Tensor& from, Triple& to) {
            const Real* x = link.in(from);
            to.x[lane] = x[0], to.y[lane] = x[from.stride[3]], to.z[lane] = x[2 * from.stride[3]];
        };
        for (int end = 0; end < 2; ++end) {
            copy_triple(job.ends[end].orientation, orientation[end]);
            if (job.ends[end].velocity) copy_triple(job.ends[end].velocity, velocity[end]);
        }
        seconds[lane] = job.times.at<double>(link.sample);
    }

    // F_ut^T (polarisation matrix) F_bs of (7.5-28), into `coupled` [bs polarisation, ut polarisation, ray].
    void couple() {
        if (job.keys) {
            for (Index m = 0; m < count; ++m) coupled[m] = {rays[m].magnitude[0], Vec{}};
            return;
        }
        const Frame bs_frame(orientation[0]), ut_frame(orientation[1]);
        for (Index m = 0; m < count; ++m) {
            const Ray& ray = rays[m];
            Complex sent[2], taken[2], matrix[4];
            local[0][m] = fields(bs, job.elements[0], bs_frame, ray.angles[2], ray.angles[0], sent);
            local[1][m] = fields(ut, job.elements[1], ut_frame, ray.angles[3], ray.angles[1], taken);
            for (int n = 0; n < 4; ++n) matrix[n] = phasor(ray.phase[n]) * ray.magnitude[n];
            for (Index p = 0; p < bs.polarizations(); ++p) {
                const Complex theta = matrix[0] * sent[p].re + matrix[1] * sent[p].im;
                const Complex phi = matrix[2] * sent[p].re + matrix[3] * sent[p].im;
                for (Index q = 0; q < ut.polarizations(); ++q)
                    coupled[(p * 2 + q) * count + m] = theta * taken[q].re + phi * taken[q].im;
            }
        }
    }

    // (7.5-25) and (7.6-46)
    void find_shifts() {
        Wide per_metre{};
        for (int lane = 0; lane < LANES; ++lane)
            per_metre[lane] = *job.carrier.at<double>(Link(chosen[lane] / paths, job.angles).sample) / 3e8;
        for (Index m = 0; m < count; ++m) {
            const Ray& ray = rays[m];
            Wide speed = speed_along(ray.angles[3], ray.angles[1], velocity[1]);
            if (bs.velocity) speed += speed_along(ray.angles[2], ray.angles[0], velocity[0]);
            shifts[m].hertz = (speed + __builtin_convertvector(ray.scatterer_speed, Wide)) * per_metre;
        }
    }

    // Each ray's Doppler term at one time, or from the time before it to that one.
    void tick(Index time, Complex* terms, bool since_last = false) const {
        Wide now{};
        for (int lane = 0; lane < LANES; ++lane) {
            const double* at = seconds[lane] + time * job.times.stride[1];
            now[lane] = *at - (since_last ? at[-job.times.stride[1]] : 0);
        }
        for (Index m = 0; m < count; ++m) {
            const Wide cycles = shifts[m].hertz * now;
            terms[m] = phasor_of_cycles(__builtin_convertvector(cycles - nearest_whole(cycles), Vec));
        }
    }

    // Fills `clock` [time, ray]. At even steps, a product is cheaper than a sine and a cosine.
    void wind(Index start, Index span) {
        const bool stepping = job.evenly_spaced && span > 2;
        if (stepping) tick(start + 1, product.data(), true);
        for (Index t = 0; t < span; ++t)
            if (stepping && t) multiply(&clock[(t - 1) * count], product.data(), &clock[t * count]);
            else tick(start + t, &clock[t * count]);
    }

    // A TDL's rays have a phase of their own at each pair of ports: the upper bits of a product of keys.
    void scramble(Index pair) {
        Real* const cycles = reinterpret_cast<Real*>(steering.data());
        for (int lane = 0; lane < LANES; ++lane) {
            const Link link(chosen[lane] / paths, job.angles);
            const auto key = *job.keys.at<std::uint64_t>(link.sample, link.bs, link.ut, pair);
            const auto* multiplier = job.multipliers.at<std::uint64_t>(chosen[lane] % paths);
            for (Index m = 0, step = job.multipliers.stride[1]; m < count; ++m)
                cycles[2 * LANES * m + lane] = std::int32_t(key * multiplier[m * step] >> 32);
        }
        for (Complex& term : steering) term = phasor_of_cycles(term.re * Real(0x1p-32));
    }

    // One port location's response to each ray, into `steering`.
    void steer(int which, Index location) {
        if (job.keys && which == 0) return scramble(location);
        const End& end = job.ends[which];
        const auto place = [&](Index element) {
            const auto along = [&](int axis) { return all(*end.positions.at<Real>(element, axis)); };
            return Triple{along(0), along(1), along(2)};
        };
        if (!end.weights) {
            const Triple position = place(location);
            for (Index m = 0; m < count; ++m) steering[m] = phasor_of_cycles(position * local[which][m]);
            return;
        }
        std::fill(steering.begin(), steering.end(), Complex{});
        for (Index element = 0; element < end.positions.size[0]; ++element) {
            const Real* w = end.weights.at<Real>(location, element);
            if (w[0] == 0 && w[1] == 0) continue;
            const Triple position = place(element);
            const Complex weight{all(w[0]), all(w[1])};
            for (Index m = 0; m < count; ++m)
                steering[m] = steering[m] + phasor_of_cycles(position * local[which][m]) * weight;
        }
    }

    // The sums over rays of each of A rows of `a` times each of B rows of `b`, with the parts of a lane side by side.
    template <int A, int B>
    INLINE void sum_over_rays(const Complex* a, const Complex* b, Complex* out, Index pitch) const {
        Vec re[A][B] = {}, im[A][B] = {};
        for (Index m = 0; m < count; ++m)
            for (int i = 0; i < A; ++i)
                for (int j = 0; j < B; ++j) {
                    const Complex x = a[i * count + m], y = b[j * count + m];
                    re[i][j] += x.re * y.re, im[i][j] += x.re * y.im;
                    re[i][j] -= x.im * y.im, im[i][j] += x.im * y.re;
                }
        for (int i = 0; i < A; ++i)
            for (int j = 0; j < B; ++j)
                out[i * pitch + j] = {shuffled<zip_low>(re[i][j], im[i][j]), shuffled<zip_high>(re[i][j], im[i][j])};
    }

    // Fills `sums` [column, row] from `columns` [column, ray] and `rows` [row, ray], in blocks that suit the registers.
    void sum_all(const Complex* columns, const Complex* rows, Index span) {
        for (Index i = 0; i < width; i += 2)
            for (Index j = 0; j < span; j += 2) {
                const Complex *a = columns + i * count, *b = rows + j * count;
                Complex* const out = &sums[i * span + j];
                if (i + 1 < width) j + 1 < span ? sum_over_rays<2, 2>(a, b, out, span) : sum_over_rays<2, 1>(a, b, out, span);
                else j + 1 < span ? sum_over_rays<1, 2>(a, b, out, span) : sum_over_rays<1, 1>(a, b, out, span);
            }
    }

    void multiply(const Complex* a, const Complex* b, Complex* out) const {
        for (Index m = 0; m < count; ++m) out[m] = a[m] * b[m];
    }

    void compute(int used) {
        std::fill(chosen + used, chosen + LANES, chosen[0]);
        bool moves = times > 1;
        for (int lane = 0; lane < LANES; ++lane) gather(lane), moves |= *seconds[lane] != 0;
        couple();
        if (moves) find_shifts();
        if (moves && times == 1) tick(0, clock.data());

        // `rest` [bs polarisation, ut port, ray] is all of a ray's term but the BS's location and, of several, the time.
        for (Index location = 0; location < ut.locations(); ++location) {
            steer(1, location);
            if (moves && times == 1) multiply(steering.data(), clock.data(), steering.data());
            for (Index p = 0; p < bs.polarizations(); ++p)
                for (Index q = 0; q < ut.polarizations(); ++q) {
                    const Index column = p * ut_ports + location * ut.polarizations() + q;
                    multiply(steering.data(), &coupled[(p * 2 + q) * count], &rest[column * count]);
                }
        }
        for (Index start = 0; start < times; start += TIMES) {
            const Index span = std::min(TIMES, times - start);
            if (times > 1) wind(start, span);
            for (Index location = 0; location < bs.locations(); ++location) {
                steer(0, location);
                for (Index column = 0; column < width && times > 1; ++column)
                    multiply(steering.data(), &rest[column * count], &product[column * count]);
                times > 1 ? sum_all(product.data(), clock.data(), span) : sum_all(rest.data(), steering.data(), 1);
                // Where all times are at hand, the columns follow each other in memory.
                const Index runs = span == times ? 1 : width, run = width * span / runs;
                for (int lane = 0; lane < used; ++lane)
                    for (Index n = 0; n < runs; ++n) {
                        Real* out = gains_of(chosen[lane]) + 2 * ((location * width + n) * times + start);
                        const Real* from = reinterpret_cast<const Real*>(&sums[n * run]) + 2 * lane;
                        for (Index k = 0; k < run; ++k) std::memcpy(out + 2 * k, from + 2 * LANES * k, 2 * sizeof(Real));
                    }
            }
        }
    }

    Real* gains_of(Index path) const { return job.gains.at<Real>(0) + path * per_path; }

  public:
    explicit GainWorker(const GainJob& job)
        : job(job), bs(job.ends[0]), ut(job.ends[1]), paths(job.angles.size[3]), count(job.angles.size[4]),
          ut_ports(job.gains.size[5]), times(job.gains.size[6]), width(bs.polarizations() * ut_ports),
          per_path(2 * job.gains.size[4] * ut_ports * times), rays(count),
          local{std::vector<Triple>(count), std::vector<Triple>(count)}, coupled(4 * count), steering(count),
          product(width * count), rest(width * count), clock(std::min(TIMES, times) * count),
          sums(width * std::min(TIMES, times)), shifts(count) {}

    void operator()(Index item) {
        const Index end = std::min((item + 1) * job.paths_per_item, count_links(job.angles) * paths);
        int used = 0;
        for (Index path = item * job.paths_per_item; path < end; ++path) {
            if (has_power(path)) chosen[used++] = path;
            else std::fill_n(gains_of(path), per_path, Real(0));
            if (used == LANES) compute(std::exchange(used, 0));
        }
        if (used) compute(used);
    }
};

inline bool path_gains(const Tensor* tensors, const double* numbers, Threads threads) {
    GainJob job{*reinterpret_cast<const GainTensors*>(tensors), reinterpret_cast<const Element*>(numbers), true, 0};
    const Index* size = job.gains.size;
    for (Index sample = 0; sample < (job.times.stride[0] ? size[0] : 1); ++sample)
        for (Index t = 2; t < size[6]; ++t) {
            const auto at = [&](Index time) { return *job.times.at<double>(sample, time); };
            const double bend = at(t) - 2 * at(t - 1) + at(t - 2);
            job.evenly_spaced &= std::abs(bend) <= 1e-15 * (std::abs(at(t)) + std::abs(at(t - 2)));
        }
    const Index paths = count_links(job.gains) * size[3];
    threads = threads.for_work(4.0 * paths * job.angles.size[4] * (200 + size[4] * size[5] * size[6]));
    const Index rounds = divide_up(paths, 24 * LANES * threads.count);
    job.paths_per_item = divide_up(paths, rounds * threads.count);
    return threads.run<GainWorker>(job, divide_up(paths, job.paths_per_item));
}
