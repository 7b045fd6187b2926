// What one thread gets from an exclusive scan that runs in both directions.
#pragma once

// The suffix is summed from its own terms. Subtracting the prefix from the aggregate would lose
// terms that are small beside the rest.
template <typename T>
struct ScanResult {
    T prefix;     // of the inputs of all earlier threads
    T suffix;     // of the inputs of all later threads
    T aggregate;  // of all inputs
};
