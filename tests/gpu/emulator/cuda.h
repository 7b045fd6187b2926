// Enough of CUDA to run kernels on a CPU: a fibre per thread, switched at each barrier.
//
// Between two barriers each thread runs to the end before the next starts, in an order that the
// caller picks. A missing barrier then shows as a wrong result in some order. Blocks run one after
// another, so races between blocks, like CUDA's rounding of `log`, are beyond this.
#pragma once

#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() emulator::pause(__LINE__)

static struct { unsigned x; } threadIdx, blockIdx;

template <typename To, typename From>
To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}
inline double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
inline long long __double_as_longlong(double number) { return same_bits<long long>(number); }

namespace emulator {

enum Order { FORWARD, BACKWARD, SHUFFLED };
constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 16, RETURNED = 0;

struct Fibre {
    ucontext_t context;
    jmp_buf jump;
    bool has_jump;
    int stop;  // the line of the barrier at which it waits, or RETURNED
};

static Fibre scheduler, fibres[MOST_THREADS];
static char stacks[MOST_THREADS][STACK_BYTES];
static void (*kernel_call)(void**);
static void** kernel_arguments;
static unsigned long long random_state;

static void transfer(Fibre& from, Fibre& to) {
#ifdef SANITIZED
    swapcontext(&from.context, &to.context);
#else
    // swapcontext makes a system call each time, but it is the one that sanitizers understand.
    from.has_jump = true;
    if (_setjmp(from.jump)) return;
    if (to.has_jump) _longjmp(to.jump, 1);
    setcontext(&to.context);
#endif
}

static void pause(int stop) {
    fibres[threadIdx.x].stop = stop;
    transfer(fibres[threadIdx.x], scheduler);
}

static void serve() {
    for (;;) {
        kernel_call(kernel_arguments);
        pause(RETURNED);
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

static void arrange(unsigned* items, unsigned count, int order) {
    for (unsigned at = 0; at < count; ++at) items[at] = order == BACKWARD ? count - 1 - at : at;
    for (unsigned left = count; order == SHUFFLED && left > 1; --left) {
        random_state = random_state * 6364136223846793005ULL + 1;
        const unsigned other = (random_state >> 33) % left, item = items[other];
        items[other] = items[left - 1];
        items[left - 1] = item;
    }
}

// False if the threads did not all reach the same barriers.
static bool run_block(unsigned threads, int order) {
    unsigned turns[MOST_THREADS];
    do {
        arrange(turns, threads, order);
        for (unsigned turn = 0; turn < threads; ++turn) {
            threadIdx.x = turns[turn];
            transfer(scheduler, fibres[threadIdx.x]);
        }
        for (unsigned thread = 1; thread < threads; ++thread) {
            if (fibres[thread].stop != fibres[0].stop) return false;
        }
    } while (fibres[0].stop != RETURNED);
    return true;
}

static bool launch(unsigned blocks, unsigned threads, int block_order, int thread_order) {
    for (unsigned thread = 0; thread < threads; ++thread) start_fibre(thread);
    unsigned* turns = new unsigned[blocks];
    arrange(turns, blocks, block_order);
    bool together = true;
    for (unsigned turn = 0; turn < blocks && together; ++turn) {
        blockIdx.x = turns[turn];
        together = run_block(threads, thread_order);
    }
    delete[] turns;
    return together;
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
    extern "C" bool launch_##kernel(unsigned blocks, unsigned threads, int block_order,   \
                                    int thread_order, unsigned seed, void** arguments) {  \
        emulator::kernel_call = [](void** all) { emulator::call(kernel, kernel, all); };  \
        emulator::kernel_arguments = arguments;                                           \
        emulator::random_state = seed;                                                    \
        return emulator::launch(blocks, threads, block_order, thread_order);              \
    }
