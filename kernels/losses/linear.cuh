// A change in the level or the slope of a line. paths/line_scan.cuh has its fit and its gains.
#pragma once

struct Linear {
    static constexpr int PARAMETERS = 2;
    static constexpr bool SUMS_TOTALS = false, SUMS_SQUARES = false;
    static constexpr bool USES_RANKS = false, TAKES_TIMES = true;
};
