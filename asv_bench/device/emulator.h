// Enough of CUDA to run kernels on a CPU: a fibre per thread, switched where threads meet.
//
// Threads meet at a block's barriers, and in a warp's shuffles and votes. Each runs until it must
// wait, in an order that the caller picks, and those released last go first, so one warp gets as
// far ahead as it can. A missing barrier then shows as a wrong result in some order. Blocks run one
// after another. Races between them, and those that change no result here, take a build with
// CHECKS_RACES and the tests' race detector. CUDA's rounding of `log` is beyond this.
#pragma once

#include <math.h>
#include <string.h>
#include <ucontext.h>

#define __device__
#define __global__
#define __noinline__
#define __launch_bounds__(...)

#ifdef CHECKS_RACES
#include "race_detector.h"
#define TELL_DETECTOR(event) race_detector::event
#else
#define TELL_DETECTOR(event)
#define __forceinline__ inline
// This serves shared variables that are declared outside functions.
#define __shared__
#endif

#define __syncthreads() emulator::vote_in_block(__LINE__, false)
#define __syncthreads_or(predicate) emulator::vote_in_block(__LINE__, predicate)
#define __syncwarp(mask) emulator::sync_warp(__LINE__, mask)
#define __ballot_sync(mask, predicate) emulator::vote(__LINE__, mask, predicate)
#define __any_sync(mask, predicate) (emulator::vote(__LINE__, mask, predicate) != 0)
#define __shfl_sync(mask, value, lane) emulator::shuffle(__LINE__, mask, value, lane)
#define __shfl_xor_sync(mask, value, offset) \
    emulator::shuffle(__LINE__, mask, value, emulator::lane_in_warp() ^ (offset))
#define __reduce_max_sync(mask, value) emulator::reduce_max(__LINE__, mask, value)

#ifndef __CUDA_ARCH__
#define __CUDA_ARCH__ 900
#endif

#ifndef WARP_LANES
#define WARP_LANES 32
#endif

static struct { unsigned x; } threadIdx, blockIdx, gridDim;

// A launch's dynamic shared memory, up to the 48 KiB that every GPU grants.
constexpr unsigned MAX_SHARED_BYTES = 48 << 10;
__shared__ double dynamic_shared[MAX_SHARED_BYTES / sizeof(double)];

template <typename To, typename From>
To same_bits(From from) {
    To to = {};
    memcpy(&to, &from, sizeof to < sizeof from ? sizeof to : sizeof from);
    return to;
}
inline double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
inline long long __double_as_longlong(double number) { return same_bits<long long>(number); }
inline float __int_as_float(int bits) { return same_bits<float>(bits); }
inline int __float_as_int(float number) { return same_bits<int>(number); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline float __double2float_rn(double number) { return number; }
inline float __fdividef(float a, float b) { return a / b; }
// Lower than the logarithm by as much as CUDA allows, so that a bound that forgets this fails.
// The C library has a function of this name.
#define __logf(number) fast_log(number)
inline float fast_log(float number) {
    const double exact = log(static_cast<double>(number));
    return exact - (0.5f <= number && number <= 2 ? exp2(-21.41) : 0x3p-23 * fabs(exact));
}
inline double rsqrt(double number) { return 1 / sqrt(number); }
inline float rsqrtf(float number) { return 1 / sqrtf(number); }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a < b ? b : a; }

namespace emulator {

enum Order { FORWARD, BACKWARD, SHUFFLED };
// In the order of FAULTS on the Python side.
enum Fault { NONE, DIVERGENCE, STRAY_LANE, SHARED_OVERRUN, OVERLAP, RACE };
constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 16, RETURNED = 0;
constexpr int VOTE = -1, MAXIMUM = -2, SYNC = -3;
constexpr unsigned WHOLE_BLOCK = 0, GUARD_BYTES = 256;

struct Fibre {
    void* jump[5];
    bool has_jump;
    ucontext_t context;
};

// What a thread brings to a meeting, and what it takes away.
struct Guest {
    int line;
    unsigned mask;
    int source;  // the lane whose offer it wants, or VOTE, MAXIMUM or SYNC
    unsigned long long offer, answer;
};

static Fibre scheduler, fibres[MOST_THREADS];
static Guest guests[MOST_THREADS];
static char stacks[MOST_THREADS][STACK_BYTES];
static void (*kernel_call)(void**);
static void** kernel_arguments;
static unsigned long long random_state;
static unsigned threads, ready[MOST_THREADS], ready_count;
static unsigned waiting_lanes[MOST_THREADS], waiting_in_block;
static int thread_order;
static Fault fault;

// swapcontext makes a system call each time, but it is the one that sanitizers understand.
#ifdef SANITIZED
static void transfer(Fibre& from, Fibre& to) {
    if (&from != &to) swapcontext(&from.context, &to.context);
}
#else
__attribute__((noinline)) static void resume(Fibre& fibre) {
    if (fibre.has_jump) __builtin_longjmp(fibre.jump, 1);
    setcontext(&fibre.context);
}

__attribute__((noinline)) static void transfer(Fibre& from, Fibre& to) {
    from.has_jump = true;
    if (!__builtin_setjmp(from.jump)) resume(to);
}
#endif

static void arrange(unsigned* items, unsigned count, int order) {
    for (unsigned left = count; order != FORWARD && left > 1; --left) {
        random_state = random_state * 6364136223846793005ULL + 1;
        const unsigned other = order == BACKWARD ? count - left : (random_state >> 32) * left >> 32;
        if (other >= left) break;
        const unsigned item = items[other];
        items[other] = items[left - 1];
        items[left - 1] = item;
    }
}

// Run the thread that is next, or go back to the scheduler if none can.
static void pass_on(Fibre& from) {
    if (fault || !ready_count) return transfer(from, scheduler);
    threadIdx.x = ready[--ready_count];
    transfer(from, fibres[threadIdx.x]);
}

// Answer the threads from `first` whose lanes are in `mask`, and let them go on.
static void release(unsigned first, unsigned count, unsigned mask, int line) {
    unsigned* released = ready + ready_count;
    unsigned total = 0;
    unsigned long long votes = 0, top = 0;
    for (unsigned lane = count; lane-- > 0;) {
        if (mask != WHOLE_BLOCK && !(mask >> lane & 1)) continue;
        const Guest& guest = guests[released[total++] = first + lane];
        if (guest.line != line || guest.mask != mask) fault = DIVERGENCE;
        votes |= static_cast<unsigned long long>(guest.offer != 0) << lane % 32;
        if (guest.offer > top) top = guest.offer;
    }
    for (unsigned at = 0; at < total; ++at) {
        Guest& guest = guests[released[at]];
        const unsigned long long joint = guest.source == VOTE ? votes : top;
        guest.answer = guest.source < 0 ? joint : guests[first + guest.source].offer;
    }
    arrange(released, total, thread_order);
    if (line != RETURNED) ready_count += total;
}

static unsigned lane_in_warp() { return threadIdx.x % WARP_LANES; }

static unsigned long long meet(int line, unsigned mask, int source, unsigned long long offer) {
    const unsigned self = threadIdx.x, lane = lane_in_warp();
    guests[self] = {line, mask, source, offer};
    if (mask == WHOLE_BLOCK) {
        if (++waiting_in_block == threads) {
            waiting_in_block = line == RETURNED ? threads : 0;
            TELL_DETECTOR(sync_block());
            release(0, threads, mask, line);
        }
    } else {
        const unsigned wanted = source < 0 ? lane : source;
        if (wanted >= WARP_LANES || !(mask >> lane & mask >> wanted & 1)) fault = STRAY_LANE;
        unsigned& waiting = waiting_lanes[self / WARP_LANES];
        const unsigned other = waiting ? guests[self - lane + __builtin_ctz(waiting)].mask : mask;
        if (other != mask && other & mask) fault = OVERLAP;
        waiting |= 1u << lane;
        if (!fault && (waiting & mask) == mask) {
            waiting &= ~mask;
            if (source == SYNC) TELL_DETECTOR(sync_warp(self - lane, mask));
            release(self - lane, 32 - __clz(mask), mask, line);
        }
    }
    pass_on(fibres[self]);
    return guests[self].answer;
}

static bool vote_in_block(int line, bool predicate) {
    return meet(line, WHOLE_BLOCK, VOTE, predicate);
}

static void sync_warp(int line, unsigned mask) { meet(line, mask, SYNC, 0); }

static unsigned vote(int line, unsigned mask, bool predicate) {
    return meet(line, mask, VOTE, predicate);
}

template <typename Number>
Number shuffle(int line, unsigned mask, Number value, int source) {
    return same_bits<Number>(meet(line, mask, source, same_bits<unsigned long long>(value)));
}

// CUDA has this for 32-bit integers alone. Offers are unsigned, so a signed one is shifted.
inline unsigned reduce_max(int line, unsigned mask, unsigned value) {
    return meet(line, mask, MAXIMUM, value);
}
inline int reduce_max(int line, unsigned mask, int value) {
    return reduce_max(line, mask, value ^ 0x80000000u) ^ 0x80000000u;
}

// The faulty access is never made, so it cannot crash the process that is to report it.
inline void stop_at_race() {
    fault = RACE;
    pass_on(fibres[threadIdx.x]);
}

static void serve() {
    for (;;) {
        kernel_call(kernel_arguments);
        vote_in_block(RETURNED, false);
    }
}

static void start_fibre(int thread) {
    ucontext_t& context = fibres[thread].context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[thread];
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, serve, 0);
    fibres[thread].has_jump = false;
}

static void run_block(unsigned shared_bytes) {
    // Fresh memory reads as NaN or -1, and what lies past the block's share must stay so.
    unsigned char* room = reinterpret_cast<unsigned char*>(dynamic_shared);
    const unsigned guarded = min(shared_bytes + GUARD_BYTES, MAX_SHARED_BYTES);
    memset(room, 0xFF, guarded);
    memset(waiting_lanes, 0, threads * sizeof *waiting_lanes);
    waiting_in_block = 0;
    for (ready_count = 0; ready_count < threads; ++ready_count) {
        ready[ready_count] = threads - 1 - ready_count;
    }
    arrange(ready, threads, thread_order);
    TELL_DETECTOR(begin_block(blockIdx.x, threads));
    pass_on(scheduler);
    TELL_DETECTOR(end_block());
    if (!fault && waiting_in_block != threads) fault = DIVERGENCE;
    for (unsigned at = shared_bytes; !fault && at < guarded; ++at) {
        if (room[at] != 0xFF) fault = SHARED_OVERRUN;
    }
}

static Fault launch(unsigned blocks, int block_order, unsigned shared_bytes) {
    for (unsigned thread = 0; thread < threads; ++thread) start_fibre(thread);
    unsigned* turns = new unsigned[blocks];
    for (unsigned turn = 0; turn < blocks; ++turn) turns[turn] = turn;
    arrange(turns, blocks, block_order);
    fault = NONE;
    gridDim.x = blocks;
    TELL_DETECTOR(begin_launch(&threadIdx.x, WARP_LANES, stop_at_race));
    for (unsigned turn = 0; turn < blocks && !fault; ++turn) {
        blockIdx.x = turns[turn];
        run_block(shared_bytes);
    }
    TELL_DETECTOR(end_launch());
    delete[] turns;
    return fault;
}

// Like CUDA's, a launch takes the address of each argument.
template <typename... Bound>
void call(void (*kernel)(Bound...), void (*)(), void**, Bound... bound) {
    kernel(bound...);
}
template <typename Kernel, typename Next, typename... Rest, typename... Bound>
void call(Kernel kernel, void (*)(Next, Rest...), void** arguments, Bound... bound) {
    void (*rest)(Rest...) = nullptr;
    call(kernel, rest, arguments + 1, bound..., *static_cast<Next*>(*arguments));
}

// The compiler itself reports the parameters' types, for the caller to check its arguments.
template <typename Type> constexpr char code = '?';
template <> constexpr char code<int> = 'i';
template <> constexpr char code<long long> = 'q';
template <> constexpr char code<double> = 'd';
template <> constexpr char code<const long long*> = 'Q';
template <> constexpr char code<long long*> = 'X';
template <> constexpr char code<const int*> = 'I';
template <> constexpr char code<int*> = 'J';
template <> constexpr char code<const short*> = 'S';
template <> constexpr char code<short*> = 'T';
template <> constexpr char code<const float*> = 'F';
template <> constexpr char code<float*> = 'G';
template <> constexpr char code<const double*> = 'D';
template <> constexpr char code<double*> = 'W';

template <typename... Types>
const char* signature(void (*)(Types...)) {
    static const char codes[] = {code<Types>..., 0};
    return codes;
}

}  // namespace emulator

#define EXPORT(kernel)                                                                    \
    extern "C" const char* signature_##kernel() { return emulator::signature(kernel); }   \
    extern "C" int launch_##kernel(unsigned blocks, unsigned threads, int block_order,    \
                                   int thread_order, unsigned seed, void** arguments,     \
                                   unsigned shared_bytes) {                               \
        emulator::kernel_call = [](void** all) { emulator::call(kernel, kernel, all); };  \
        emulator::kernel_arguments = arguments;                                           \
        emulator::random_state = seed;                                                    \
        emulator::threads = threads;                                                      \
        emulator::thread_order = thread_order;                                            \
        return emulator::launch(blocks, block_order, shared_bytes);                       \
    }
