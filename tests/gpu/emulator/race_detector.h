// What the emulator tells the race detector, which sees the loads and stores for itself.
#pragma once

// A section of their own tells shared variables from all others.
#define __shared__ __attribute__((section("shared_memory")))
// g++ does not instrument a struct that a call takes or returns by value, so calls must go.
#define __forceinline__ inline __attribute__((always_inline))

namespace race_detector {

// `running_thread` is read at each access. `stop` is called in place of the first faulty one, and
// must not return.
void begin_launch(const unsigned* running_thread, unsigned warp_lanes, void (*stop)());
void end_launch();

void begin_block(unsigned block, unsigned threads);
void end_block();

// All that these threads have done happens before all that they do next.
void sync_block();
void sync_warp(unsigned first_thread, unsigned mask);

}  // namespace race_detector
