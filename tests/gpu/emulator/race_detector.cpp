// A happens-before race detector for kernels on the emulator.
//
// With -fsanitize=thread, g++ calls a hook before each load and store. This file has those hooks,
// in place of ThreadSanitizer's library, and is itself compiled without them.
//
// Only __syncthreads and __syncwarp order memory. Shuffles, votes and warp reductions do not, and
// nothing orders two blocks of a launch. So a race shows whichever thread happens to run first.

#include "race_detector.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <unordered_map>
#include <vector>

// From the linker: the bounds of this library, and of the shared variables within it.
extern "C" char __ehdr_start[], _end[], __start_shared_memory[], __stop_shared_memory[];

namespace race_detector {
namespace {

constexpr unsigned WORD_BYTES = 8, PAGE_WORDS = 64, MOST_LANES = 32;

// In the order of KINDS in races.py.
enum Kind { READ_AFTER_WRITE, WRITE_AFTER_READ, WRITE_AFTER_WRITE, UNWRITTEN, MISALIGNED };

// As `Access` in races.py.
struct Access {
    uint32_t code_offset;  // in this library
    uint32_t block;
    uint32_t block_syncs;  // that the block had passed
    uint32_t warp_syncs;   // that the thread had passed
    uint16_t thread;
    uint8_t bytes;  // a bit for each byte of the word
};

// As `Finding` in races.py.
struct Finding {
    int kind, is_shared;
    Access access, earlier;
};

// The accesses to one word with which a later one could still conflict.
struct History {
    std::vector<Access> writes, reads;
};

class ShadowMemory {
  public:
    History& operator[](uintptr_t word) {
        const uintptr_t number = word / PAGE_WORDS;
        Recent& slot = recent[number % recent.size()];
        if (!slot.page || slot.number != number) slot = {number, &pages[number]};
        return (*slot.page)[word % PAGE_WORDS];
    }

    void clear() {
        pages.clear();
        recent = {};
    }

  private:
    using Page = std::array<History, PAGE_WORDS>;
    struct Recent {
        uintptr_t number;
        Page* page;
    };

    std::unordered_map<uintptr_t, Page> pages;
    std::array<Recent, 256> recent;  // spares most accesses the hash table
};

// For each lane of a thread's warp, how many of its __syncwarp calls happen before the present.
using VectorClock = std::array<uint32_t, MOST_LANES>;

const unsigned* running_thread;
unsigned warp_lanes, running_block, block_syncs;
bool is_in_block;
void (*stop)();
std::vector<VectorClock> clocks;
ShadowMemory shared_shadow, global_shadow;
Finding finding;

bool lies_in(const char* address, const char* begin, const char* end) {
    return begin <= address && address < end;
}

// Warps have a power of two of lanes.
unsigned lane_of(unsigned thread) { return thread & (warp_lanes - 1); }
bool share_warp(const Access& a, const Access& b) { return (a.thread ^ b.thread) < warp_lanes; }
bool covers(const Access& a, const Access& b) { return !(b.bytes & ~a.bytes); }

bool happens_before(const Access& earlier, const Access& present) {
    if (earlier.block != present.block) return false;
    if (earlier.block_syncs < present.block_syncs || earlier.thread == present.thread) return true;
    return share_warp(earlier, present) &&
           earlier.warp_syncs < clocks[present.thread][lane_of(earlier.thread)];
}

void report(Kind kind, const Access& access, const Access& earlier = {}) {
    finding.kind = kind;
    finding.access = access;
    finding.earlier = earlier;
    is_in_block = false;
    stop();
}

void require_order(const std::vector<Access>& accesses, const Access& present, Kind kind) {
    for (const Access& earlier : accesses) {
        if (earlier.bytes & present.bytes && !happens_before(earlier, present)) {
            report(kind, present, earlier);
        }
    }
}

// A struct may have padding that nothing writes, but never a whole word of it.
void require_written(const History& history, const Access& read, bool is_struct) {
    unsigned written = 0;
    for (const Access& write : history.writes) written |= write.bytes & read.bytes;
    if (is_struct ? !written : written != read.bytes) report(UNWRITTEN, read);
}

// Keep a read only if some write could conflict with it and with none of those that are kept.
void record_read(std::vector<Access>& reads, const Access& read) {
    const Access* concurrent = nullptr;
    for (Access& earlier : reads) {
        if (happens_before(earlier, read)) {
            if (!covers(read, earlier)) continue;
            earlier = read;
            return;
        }
        if (!covers(earlier, read)) continue;
        // Blocks run one after another, so every write from now on conflicts with that read.
        if (earlier.block != read.block) return;
        // Until the next __syncthreads, every write conflicts with one of two warps' reads.
        if (concurrent && !share_warp(*concurrent, earlier)) return;
        concurrent = &earlier;
    }
    reads.push_back(read);
}

void forget(std::vector<Access>& accesses, unsigned bytes) {
    for (Access& access : accesses) access.bytes &= ~bytes;
    const auto is_empty = [](const Access& access) { return !access.bytes; };
    accesses.erase(std::remove_if(accesses.begin(), accesses.end(), is_empty), accesses.end());
}

void check_read(History& history, const Access& read, bool is_struct) {
    require_order(history.writes, read, READ_AFTER_WRITE);
    if (finding.is_shared) require_written(history, read, is_struct);
    record_read(history.reads, read);
}

void check_write(History& history, const Access& write) {
    require_order(history.writes, write, WRITE_AFTER_WRITE);
    require_order(history.reads, write, WRITE_AFTER_READ);
    // Whatever conflicts with those from now on conflicts with this write too.
    forget(history.writes, write.bytes);
    forget(history.reads, write.bytes);
    history.writes.push_back(write);
}

enum Operation { READ, WRITE };

void check(const char* address, size_t size, Operation operation, bool is_struct, char* caller) {
    const unsigned thread = *running_thread;
    Access access = {static_cast<uint32_t>(caller - __ehdr_start), running_block, block_syncs,
                     clocks[thread][lane_of(thread)], static_cast<uint16_t>(thread), 0};
    const uintptr_t begin = reinterpret_cast<uintptr_t>(address), end = begin + size;
    if (!is_struct && begin % size) report(MISALIGNED, access);
    ShadowMemory& shadow = finding.is_shared ? shared_shadow : global_shadow;
    for (uintptr_t at = begin; at < end;) {
        const uintptr_t word = at / WORD_BYTES, next = std::min(end, (word + 1) * WORD_BYTES);
        access.bytes = ((1u << (next - at)) - 1) << at % WORD_BYTES;
        if (operation == WRITE) {
            check_write(shadow[word], access);
        } else {
            check_read(shadow[word], access, is_struct);
        }
        at = next;
    }
}

inline void observe(void* pointer, size_t size, Operation operation, bool is_struct, void* caller) {
    const char* address = static_cast<char*>(pointer);
    const bool is_shared = lies_in(address, __start_shared_memory, __stop_shared_memory);
    // The rest of this library is the threads' stacks, constants, and the emulator's own state.
    if (!is_in_block || (!is_shared && lies_in(address, __ehdr_start, _end))) return;
    finding.is_shared = is_shared;
    check(address, size, operation, is_struct, static_cast<char*>(caller));
}

}  // namespace

void begin_launch(const unsigned* thread, unsigned lanes, void (*stop_launch)()) {
    running_thread = thread;
    warp_lanes = lanes;
    stop = stop_launch;
}

void end_launch() { global_shadow.clear(); }

void begin_block(unsigned block, unsigned threads) {
    running_block = block;
    block_syncs = 0;
    clocks.assign(threads, {});
    is_in_block = true;
}

void end_block() {
    is_in_block = false;
    shared_shadow.clear();
}

void sync_block() { ++block_syncs; }

void sync_warp(unsigned first_thread, unsigned mask) {
    VectorClock joint = {};
    for (unsigned lane = 0; lane < warp_lanes; ++lane) {
        if (!(mask >> lane & 1)) continue;
        VectorClock& clock = clocks[first_thread + lane];
        ++clock[lane];
        for (unsigned other = 0; other < warp_lanes; ++other) {
            joint[other] = std::max(joint[other], clock[other]);
        }
    }
    for (unsigned lane = 0; lane < warp_lanes; ++lane) {
        if (mask >> lane & 1) clocks[first_thread + lane] = joint;
    }
}

extern "C" const Finding* last_finding() { return &finding; }

// g++ names a hook by its size where the type is aligned to that size, or to a word.
#define HOOKS(name, parameters, size, is_struct)                               \
    extern "C" void __tsan_read##name parameters {                             \
        observe(address, size, READ, is_struct, __builtin_return_address(0));  \
    }                                                                          \
    extern "C" void __tsan_write##name parameters {                            \
        observe(address, size, WRITE, is_struct, __builtin_return_address(0)); \
    }

HOOKS(1, (void* address), 1, false)
HOOKS(2, (void* address), 2, false)
HOOKS(4, (void* address), 4, false)
HOOKS(8, (void* address), 8, false)
HOOKS(16, (void* address), 16, true)
HOOKS(_range, (void* address, size_t size), size, true)

extern "C" void __tsan_init() {}

}  // namespace race_detector
