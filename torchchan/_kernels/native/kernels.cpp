// The native kernels, in both precisions, behind a C interface. setup.py compiles this once per instruction set.

#include "support.h"
#include "vectors.h"

namespace float32 {
using Real = float;
#include "lanes.h"

#include "gains.h"
#include "paths.h"
#include "sampling.h"
#include "screens.h"
#include "large_scale.h"
}  // namespace float32

namespace float64 {
using Real = double;
#include "lanes.h"

#include "gains.h"
#include "paths.h"
#include "sampling.h"
#include "screens.h"
#include "large_scale.h"
}  // namespace float64

#define EXPORTED extern "C" __attribute__((visibility("default")))

// Each returns whether it could finish.
#define KERNEL(name)                                                                                             \
    EXPORTED int name(const Tensor* tensors, const double* numbers, int is_double, int threads, int shared) {    \
        try {                                                                                                    \
            return (is_double ? float64::name : float32::name)(tensors, numbers, {threads, shared != 0});        \
        } catch (const std::exception&) {                                                                        \
            return false;                                                                                        \
        }                                                                                                        \
    }

KERNEL(large_scale)
KERNEL(clusters)
KERNEL(rays)
KERNEL(screens)
KERNEL(path_gains)
KERNEL(response)
KERNEL(mean_power)
KERNEL(transmit)

// Of the sources from which this was built, so that a stale build is never used.
EXPORTED std::uint32_t checksum() { return SOURCE_CHECKSUM; }
