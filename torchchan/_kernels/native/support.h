// What every kernel needs: tensors as Python describes them, and threads.

#include <dlfcn.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

using Index = std::int64_t;

inline Index divide_up(Index total, Index size) { return (total + size - 1) / size; }

// Strides count real numbers, two for a complex one. An absent tensor has the address zero.
struct Tensor {
    Index address, size[7], stride[7];

    explicit operator bool() const { return address != 0; }

    template <class Number, class... Indices>
    Number* at(Indices... indices) const {
        Index offset = 0, axis = 0;
        ((offset += indices * stride[axis++]), ...);
        return reinterpret_cast<Number*>(address) + offset;
    }
};

inline Index count_links(const Tensor& tensor) { return tensor.size[0] * tensor.size[1] * tensor.size[2]; }

// A kernel's arguments: structs of nothing but tensors, and of nothing but doubles.
template <class Tensors, class Settings>
struct Job {
    const Tensors& tensors;
    const Settings& settings;
    Job(const Tensor* tensors, const double* numbers)
        : tensors(*reinterpret_cast<const Tensors*>(tensors)), settings(*reinterpret_cast<const Settings*>(numbers)) {}
};

struct Threads {
    int count;
    bool shared;  // Whether PyTorch's OpenMP pool may be used. It does not survive a fork.

    // Waking a thread takes some microseconds, so little work gets one.
    Threads for_work(double multiplications) const { return {multiplications < 2e6 ? 1 : count, shared}; }

    // Each thread makes a Worker, and calls it with items from 0 to `items` - 1 until none is left.
    template <class Worker, class Work>
    bool run(const Work& job, Index items) const {
        std::atomic<Index> next{0};
        std::atomic<bool> finished{true};
        const Index step = divide_up(items, 16 * count);  // Neighbours share cache lines, so they go to one thread.
        auto work = [&] {
            try {
                Worker worker(job);
                for (Index first; (first = next.fetch_add(step)) < items;)
                    for (Index item = first; item < std::min(first + step, items); ++item) worker(item);
            } catch (const std::exception&) {  // There was no memory, or an index was out of range.
                finished = false;
            }
        };
        // PyTorch's threads spin for a while after each operator, and threads of our own would compete with them.
        using Parallel = void (*)(void (*)(void*), void*, unsigned, unsigned);
        static const auto openmp = reinterpret_cast<Parallel>(dlsym(RTLD_DEFAULT, "GOMP_parallel"));
        if (count == 1 || items <= 1) {
            work();
        } else if (shared && openmp) {
            openmp([](void* call) { (*static_cast<decltype(work)*>(call))(); }, &work, count, 0);
        } else {
            std::vector<std::thread> others;
            try {
                while (Index(others.size()) + 1 < std::min<Index>(count, items)) others.emplace_back(work);
            } catch (const std::exception&) {  // Those that did start share the work.
            }
            work();
            for (auto& other : others) other.join();
        }
        return finished;
    }
};
